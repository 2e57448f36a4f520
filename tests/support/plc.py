"""An asyncua server on a real socket, and a site that reads it."""

import asyncio
import threading

from asyncua import Server, ua

from tests.support.processes import free_port


class Plc:
    def __init__(self):
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.server = None

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def start(self, nodes, spare_namespaces=0):
        self.server = Server()
        self.call(self.server.init())
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for number in range(spare_namespaces):
            self._index = self.call(self.server.register_namespace(f"urn:spare:{number}"))
            self.add("Level", -1.0)
        self._index = self.call(self.server.register_namespace("urn:plant"))
        for name, value in nodes.items():
            self.add(name, value)
        self.call(self.server.start())

    def add(self, name, value):
        self.call(self.server.nodes.objects.add_variable(ua.NodeId(name, self._index), name, value))

    def set(self, name, value, status="Good", **stamps):
        data = ua.DataValue(
            ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, status)), **stamps
        )
        self.call(self.server.write_attribute_value(ua.NodeId(name, self._index), data))

    def set_standard(self, name, value, kind):
        data = ua.DataValue(ua.Variant(value, ua.VariantType[kind]))
        self.call(self.server.write_attribute_value(ua.NodeId(getattr(ua.ObjectIds, name)), data))

    @property
    def subscriptions(self):
        return self.server.iserver.subscription_service.subscriptions

    def stop(self):
        if self.server is not None:
            self.call(self.server.stop())
        self.server = None


def site(plc, keys="", **signals):
    signals = signals or {"level": 's=Level"'}
    return f'[devices.plc]\nurl = "{plc.url}"\npoll = "100ms"\n{keys}\n[signals]\n' + "".join(
        f'"{name}" = {{ device = "plc", node = "nsu=urn:plant;{rest} }}\n'
        for name, rest in signals.items()
    )
