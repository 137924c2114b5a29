"""What is wrong with the bridge and its links now, for the health detail, which needs no login."""

from opcua_bridge.model.device import OFFLINE_ALARM
from opcua_bridge.model.plant import Plant
from opcua_bridge.model.text import without_credentials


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
    faults = {name: it.public_fault or it.fault for name, it in plant.services.items() if it.fault}
    for name, link in plant.links.items():
        if link.fault or name in silent:
            faults[f"link {name}"] = link.fault or "no device answers"
    return {name: without_credentials(cause) for name, cause in faults.items()}


def current_warnings(plant: Plant) -> dict[str, str]:
    """What a person should know of parts that work, by the part's name."""
    return {
        name: without_credentials(it.warning) for name, it in plant.services.items() if it.warning
    }
