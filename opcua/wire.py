"""How tags look on the wire. This folder has no `__init__.py`: python-opcua shares its name."""

from asyncua import ua

from twin.tags import DataType

VARIANT_TYPES: dict[DataType, ua.VariantType] = {
    "Boolean": ua.VariantType.Boolean,
    "UInt32": ua.VariantType.UInt32,
    "Float": ua.VariantType.Float,
    "Double": ua.VariantType.Double,
}
