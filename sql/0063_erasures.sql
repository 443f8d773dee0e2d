-- Erasures, and the metadata and private data of accounts.

CREATE TABLE ledger.erasures (
    position  bigint  NOT NULL,
    erased    bigint  NOT NULL,  -- the position of the record that carried the private data
    ledger_id integer NOT NULL,
    PRIMARY KEY (ledger_id, position, erased)
);
CREATE INDEX erasures_by_erased ON ledger.erasures (ledger_id, erased, position);
CALL ledger.protect('ledger.erasures');

DO $$ BEGIN
    ALTER TABLE ledger.accounts
        ADD COLUMN metadata              text   NOT NULL DEFAULT '',  -- JSON
        ADD COLUMN private_data_position bigint NOT NULL DEFAULT 0;
END $$;
