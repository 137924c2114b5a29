"""An HMI on python-opcua, which changes a job with Read, Write and data subscriptions alone.

Arguments: URL, certificate, key, application URI. It prints what it saw, as JSON.
"""

import json
import sys
import threading
import time
from collections import defaultdict

from opcua import Client, ua


class Hmi:
    def __init__(self, client):
        self.client = client
        self.changed = threading.Condition()
        self.heard = defaultdict(list)
        self.subscription = client.create_subscription(50, self)
        self.watched = set()

    def datachange_notification(self, node, value, data):
        with self.changed:
            self.heard[node.nodeid.Identifier].append(value)
            self.changed.notify_all()

    def node(self, path):
        return self.client.get_node(ua.NodeId(path, 2))

    def read(self, path):
        return self.node(path).get_value()

    def write(self, path, value):
        node = self.node(path)
        node.set_value(value, ua.VariantType(node.get_data_type().Identifier))

    def shows(self, path, value):
        """Wait until the subscription has brought this value."""
        if path not in self.watched:
            self.watched.add(path)
            self.subscription.subscribe_data_change(self.node(path), queuesize=100)
        with self.changed:
            met = self.changed.wait_for(
                lambda: self.heard[path] and self.heard[path][-1] == value, 60
            )
            assert met, f"{path} was only {self.heard[path]}"
            return self.heard[path][-1]

    def run(self, method, **inputs):
        """The name of the status: of the write if that is refused, else of the method."""
        device, _, path = method.partition(".")
        tags = f"{device}.Commands.{path}."
        for name, value in inputs.items():
            self.write(f"{tags}Inputs.{name}", value)
        try:
            self.write(tags + "Execute", True)
        except ua.UaStatusCodeError as error:
            return ua.StatusCode(error.code).name
        while self.read(tags + "Busy"):
            time.sleep(0.02)
        status = ua.StatusCode(self.read(tags + "Status"))
        done, error = self.read(tags + "Done"), self.read(tags + "Error")
        assert (done, error) == (status.is_good(), not status.is_good())
        assert bool(self.read(tags + "Message")) == error
        return status.name

    def transfer(self, method, name):
        state = "imm2.DataSets.State"
        status = self.run(f"imm2.DataSets.{method}", Name=name)
        while self.read(state) == "Running":
            time.sleep(0.02)
        return [status, self.read(state)]


def change_job(hmi):
    job = {"JobNumber": "J-2001", "PartNumber": "P-42", "DataSetNumber": "DS-7"}
    yield "no inputs", hmi.run("imm2.LoadJob")
    yield "while producing", hmi.run("imm1.LoadJob", **job)
    yield "stop", hmi.run("imm2.ControlProduction", Command=0)
    yield "upload", hmi.transfer("StartUpload", "DS-7")
    yield (
        "list",
        [hmi.run("imm2.DataSets.List"), hmi.read("imm2.Commands.DataSets.List.Outputs.Names")],
    )
    yield "download", hmi.transfer("StartDownload", "DS-7")
    yield "job", [hmi.run("imm2.LoadJob", **job), hmi.shows("imm2.Job.JobNumber", "J-2001")]
    status = hmi.run("imm2.LoadTarget", Lots=1, PartsPerLot=500)
    yield "target", [status, hmi.shows("imm2.Job.TargetPartsPerLot", 500)]
    yield "start", hmi.run("imm2.ControlProduction", Command=1)
    yield "robot", hmi.run("robot1.MouldChange.StartCycle")
    while hmi.read("hotrunner1.Channels.01.PV") < 160:  # a cold zone cannot be too hot
        time.sleep(0.2)
    hmi.write("hotrunner1.Channels.01.SA", 0.0)
    hmi.shows("hotrunner1.AlarmSummary.Active", True)
    yield "alarm", bool(hmi.read("hotrunner1.AlarmSummary.Text"))
    status = hmi.run("hotrunner1.AlarmSummary.AcknowledgeAll")
    yield "acknowledge", [status, hmi.shows("hotrunner1.AlarmSummary.Unacknowledged", 0)]


def main(url, certificate, key, uri):
    client = Client(url, timeout=30)
    client.application_uri = uri
    client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{certificate},{key}")
    client.connect()
    try:
        print(json.dumps(dict(change_job(Hmi(client)))))
    finally:
        client.disconnect()


if __name__ == "__main__":
    main(*sys.argv[1:])
