// Swagger UI, set up so that "Try it out" sends only what the user has filled in.

const spec = await (await fetch("openapi.json")).json();
// Derive the server URL from this page's, so that it includes any proxy prefix.
spec.servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];

// Swagger UI invents a value for each form field that has no example, so give each an empty one.
// They are not in the OpenAPI document itself, because generated clients would copy them.
for (const operation of Object.values(spec.paths).flatMap(Object.values)) {
  const form = operation.requestBody?.content["multipart/form-data"];
  for (const field of Object.values(form?.schema.properties ?? {})) {
    // A list of files keeps the one empty item that it starts with.
    if (field.items?.format !== "binary") field.example = field.type === "array" ? [] : "";
  }
}

// The validator is an external service, so turn it off.
SwaggerUIBundle({ spec, dom_id: "#docs", deepLinking: true, validatorUrl: null });
