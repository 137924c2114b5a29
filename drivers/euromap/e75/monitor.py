"""Tapped service traffic in words, for a wire monitor."""

from euromap.e75.address import Address, EthercatAddress, PowerlinkAddress
from euromap.e75.ethercat import coe
from euromap.e75.objects import ByteOrder
from euromap.e75.powerlink import frames
from euromap.e75.varan import image
from euromap.errors import BadFrame


def describe(address: Address, order: ByteOrder, sent: bool, data: bytes) -> str:
    try:
        if isinstance(address, EthercatAddress):
            return coe.describe(data)
        if isinstance(address, PowerlinkAddress):
            return frames.describe(data)
        return image.describe(data, order, sent)
    except BadFrame as error:
        return f"not understood: {error}"
