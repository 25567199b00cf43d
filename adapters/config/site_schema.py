"""The site file's JSON Schema, with which an editor completes and checks keys."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from gridhelm.models.core.spec import DURATION_SCHEMA, format_duration
from gridhelm.models.site import Site


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """Editors insert a default as it stands, so it must be spelt as the file spells it."""
        described, default = super().default_schema(schema), schema.get("default")
        if default is None or isinstance(default, BaseModel):
            described.pop("default", None)
        elif described.get("anyOf") == DURATION_SCHEMA["anyOf"]:
            described["default"] = format_duration(default)
        return described


def site_schema() -> dict[str, Any]:
    schema = Site.model_json_schema(schema_generator=_ForEditors)
    grid = schema["$defs"]["Grid"]  # its `tariff` is turned into prices before it is validated
    grid["required"].remove("import_price")
    grid["oneOf"] = [{"required": ["import_price"]}, {"required": ["tariff"]}]
    return {"$schema": _ForEditors.schema_dialect, **schema, "title": "gridhelm site file"}
