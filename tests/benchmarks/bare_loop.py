"""The floor: 16 block reads and one message a second, with nothing checked or stored."""

import json
import sys
import time

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pymodbus.client import ModbusTcpClient

device = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
broker = Client(CallbackAPIVersion.VERSION2)
broker.connect("127.0.0.1", int(sys.argv[2]))
broker.loop_start()
names = [f"r{n}" for n in range(2000)]
while True:
    blocks = [device.read_holding_registers(n, count=125).registers for n in range(0, 2000, 125)]
    values = dict(zip(names, (np.concatenate(blocks) / 10).tolist(), strict=True))
    broker.publish("bench/signals/io", json.dumps({"values": values}), qos=1)
    time.sleep(1 - time.monotonic() % 1)
