// Swagger UI, set up so that "Try it out" sends only what the user has filled in.

const spec = await (await fetch("openapi.json")).json();
// This page's own address shows any prefix that a proxy serves the API under.
spec.servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];

// Swagger UI invents a value for each field of a form that has no example. The document itself is
// left without these empty ones, because generated clients would copy them.
for (const operation of Object.values(spec.paths).flatMap(Object.values)) {
  const form = operation.requestBody?.content["multipart/form-data"];
  for (const field of Object.values(form?.schema.properties ?? {})) {
    // A list of files keeps the one empty item that it starts with.
    if (field.items?.format !== "binary") field.example = field.type === "array" ? [] : "";
  }
}

// The validator is a service elsewhere.
SwaggerUIBundle({ spec, dom_id: "#docs", deepLinking: true, validatorUrl: null });
