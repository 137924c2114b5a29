"""What is wrong with the bridge and its links now, for the health detail."""

from opcua_bridge.model.device import OFFLINE_ALARM
from opcua_bridge.model.plant import Plant


def current_faults(plant: Plant) -> dict[str, str]:
    """The cause of each fault, by the service's name or `link NAME`.

    One device that is off is no fault, but a link on which none answers is.
    """
    answering = {
        device.link
        for device in plant.devices.values()
        if OFFLINE_ALARM not in device.alarms or not device.alarms[OFFLINE_ALARM].active
    }
    silent = {device.link for device in plant.devices.values()} - answering
    faults = {name: service.fault for name, service in plant.services.items() if service.fault}
    for name, link in plant.links.items():
        if link.fault or name in silent:
            faults[f"link {name}"] = link.fault or "no device answers"
    return faults


def current_warnings(plant: Plant) -> dict[str, str]:
    """What a person should know of parts that work, by the part's name."""
    return {name: service.warning for name, service in plant.services.items() if service.warning}
