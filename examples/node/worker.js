// A worker that needs only the .proto. Start as many as you like: they share the session.
// Usage: node worker.js [ADDRESS] [SESSION] [SECONDS_PER_SIMULATION]
// If the server needs a token, set OEMDE_TOKEN.
// For TLS, set OEMDE_TLS=1 or OEMDE_CA; for a client certificate, OEMDE_CLIENT_CERT and OEMDE_CLIENT_KEY.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const PROTO = fileURLToPath(new URL("../../proto/oemde/v1/optimizer.proto", import.meta.url));
const [address = "localhost:50051", session = "rosenbrock", seconds = "0.01"] = process.argv.slice(2);

// Put your problem and your simulation here. Keep it asynchronous, so that leases are renewed meanwhile.
const problem = { parameters: ["x", "y"].map((name) => ({ name, real: { min: -2, max: 2 } })) };

async function simulate({ x: { real: x }, y: { real: y } }, signal) {
  await sleep(1000 * seconds, undefined, { signal });
  return (1 - x) ** 2 + 100 * (y - x * x) ** 2;
}

const definition = protoLoader.loadSync(PROTO, { longs: Number, enums: String, defaults: true });
const { OptimizerService } = grpc.loadPackageDefinition(definition).oemde.v1;
const pem = (variable) => (process.env[variable] ? readFileSync(process.env[variable]) : null);
const pems = ["OEMDE_CA", "OEMDE_CLIENT_KEY", "OEMDE_CLIENT_CERT"].map(pem);
const tls = pems.some(Boolean) || !/^(|0|false|no|off)$/i.test(process.env.OEMDE_TLS ?? "");
const credentials = tls ? grpc.credentials.createSsl(...pems) : grpc.credentials.createInsecure();
const client = new OptimizerService(address, credentials, {
  "grpc.enable_http_proxy": 0, // http_proxy would capture even a loopback address
  "grpc.max_reconnect_backoff_ms": 2000,
});

const metadata = new grpc.Metadata();
const token = process.env.OEMDE_TOKEN?.trim();
if (token) metadata.set("authorization", `Bearer ${token}`);

// Every call is safe to send again unchanged, which rides out a restart of the server.
async function call(method, request) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await promisify(client[method]).call(client, request, metadata, { deadline: Date.now() + 60_000 });
    } catch (error) {
      const passing = ["UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED"].includes(grpc.status[error.code]);
      if (!passing || attempt === 60) throw error;
      console.error(`${method}: ${error.details}; trying again`);
      await sleep(Math.min(100 * attempt, 2000));
    }
  }
}

// Simulates under a renewed lease. Gives the result, or null if the server no longer wants one.
async function evaluate({ id: candidateId, attempt, params }, leaseSeconds) {
  const stop = new AbortController();
  const simulation = simulate(params, stop.signal).then(
    (value) => ({ candidateId, value }),
    (error) => ({ candidateId, failure: { message: String(error) } }),
  );
  try {
    for (;;) {
      const renewalDue = sleep((1000 * leaseSeconds) / 3, null, { signal: stop.signal });
      const result = await Promise.race([simulation, renewalDue]);
      if (result) return result;
      const { unwantedIds } = await call("RenewLeases", { session, leases: [{ candidateId, attempt }] });
      if (unwantedIds.length > 0) return null;
    }
  } finally {
    stop.abort();
  }
}

const joined = await call("CreateSession", { name: session, problem, maxEvaluations: 300, leaseSeconds: 30 });
const { tag } = joined.session; // by which the server stops this worker if the problem is revised
for (;;) {
  const answer = await call("Ask", { session, tag, requestId: randomUUID(), waitSeconds: 30, worker: "node" });
  for (const candidate of answer.candidates) {
    const result = await evaluate(candidate, answer.leaseSeconds);
    if (result) await call("Tell", { session, results: [result] });
  }
  if (answer.candidates.length === 0 && answer.state === "SESSION_STATE_FINISHED") break;
}

const { best } = (await call("GetSession", { session })).session;
console.log(best ? `best ${best.value} at ${best.candidate.x.join(" ")}` : "no simulation succeeded");
client.close();
