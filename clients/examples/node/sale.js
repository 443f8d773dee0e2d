// Posts a sale from Node. It needs only the files in proto/, and no Counterfoil package.
// Usage: npm install && node sale.js [HOST:PORT]. Running it again changes nothing.

import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const definition = loader.loadSync("counterfoil/v1/ledger.proto", {
  includeDirs: [fileURLToPath(new URL("../../../proto", import.meta.url))],
  longs: String, // A position may be too large for a JavaScript number. Amounts are already strings.
  defaults: true,
});
const { LedgerService } = grpc.loadPackageDefinition(definition).counterfoil.v1;
const server = process.argv[2] ?? "127.0.0.1:50051";
const stub = new LedgerService(server, grpc.credentials.createInsecure());

function call(method, request) {
  const options = { deadline: Date.now() + 30_000 };
  return promisify(stub[method]).call(stub, { ledger: "kiosk", ...request }, options);
}

try {
  await call("CreateLedger", {});
  await call("CreateAccount", { account: "cash", type: "ACCOUNT_TYPE_ASSET", currency: "USD" });
  await call("CreateAccount", { account: "sales", type: "ACCOUNT_TYPE_REVENUE", currency: "USD" });

  const { transaction, replayed } = await call("PostTransaction", {
    idempotencyKey: "order-1042",
    entries: [
      { account: "cash", debit: "19.99" },
      { account: "sales", credit: "19.99" },
    ],
  });
  console.log(`position: ${transaction.position}, replayed: ${replayed}`);

  const { balance } = await call("GetBalance", { account: "cash" });
  console.log(`cash: ${balance.posted} ${balance.currency}`);
  console.log(`valid: ${(await call("Verify", {})).valid}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  stub.close();
}
