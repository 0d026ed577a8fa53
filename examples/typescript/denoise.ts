// Denoise an image, with types from the OpenAPI document: node dist/denoise.js IN OUT
import { readFile, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Problem = components["schemas"]["Problem"];

const key = process.env.DEEPREST_KEY;
const client = createClient<paths>({
  baseUrl: process.env.DEEPREST_URL || "http://127.0.0.1:8000",
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});

function failure(problem: Problem): Error {
  return new Error(`${problem.code}: ${problem.detail}`);
}

function checked<T>(reply: { data?: T; error?: Problem; response: Response }): T {
  if (reply.data !== undefined) return reply.data;
  // A proxy's errors are not problems in JSON.
  throw reply.error?.code ? failure(reply.error) : new Error(`HTTP ${reply.response.status}`);
}

// openapi-fetch sends JSON unless it is given a form. A list repeats its field.
function toForm(body: object): FormData {
  const form = new FormData();
  for (const [name, value] of Object.entries(body)) {
    for (const item of [value ?? []].flat()) form.append(name, item);
  }
  return form;
}

async function denoise(image: File): Promise<ArrayBuffer> {
  let job = checked(
    await client.POST("/v1/jobs/denoise", { body: { image }, bodySerializer: toForm }),
  );
  const { id } = job;
  while (job.status === "queued" || job.status === "running") {
    job = checked(
      await client.GET("/v1/jobs/{id}", { params: { path: { id }, query: { wait: 30 } } }),
    );
  }
  if (job.status === "cancelled") throw new Error("job_cancelled: The job was cancelled.");
  if (job.error) throw failure(job.error);
  return checked(
    await client.GET("/v1/jobs/{id}/artifacts/{name}", {
      params: { path: { id, name: "image" } },
      parseAs: "arrayBuffer",
    }),
  );
}

try {
  const [source, target, ...extra] = process.argv.slice(2);
  if (!source || !target || extra.length) throw new Error("usage: denoise.js IN OUT");
  const image = new File([await readFile(source)], basename(source));
  await writeFile(target, new Uint8Array(await denoise(image)));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
