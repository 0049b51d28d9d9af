"""The OPC UA driver."""

from drivers.opcua.driver import OpcUaDriver

__all__ = ["OpcUaDriver"]
