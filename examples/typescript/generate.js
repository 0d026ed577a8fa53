// Write api.d.ts from the running server's OpenAPI document.
import { writeFile } from "node:fs/promises";
import openapiTS, { astToString } from "openapi-typescript";
import ts from "typescript";

const url = (process.env.DEEPREST_URL || "http://127.0.0.1:8000").replace(/\/$/, "");
const types = await openapiTS(new URL(`${url}/openapi.json`), {
  // Otherwise a field that has a default would be required.
  defaultNonNullable: false,
  // Otherwise a file would be typed as a string.
  transform: (schema) =>
    schema.format === "binary" ? ts.factory.createTypeReferenceNode("Blob") : undefined,
});
await writeFile(new URL("api.d.ts", import.meta.url), astToString(types));
