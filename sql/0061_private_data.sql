-- Private data, which can be erased, and the metadata of accounts.

CREATE SCHEMA private;
COMMENT ON SCHEMA private IS 'Erasable personal data. Its record holds only a salted hash of it.';

CREATE TABLE private.data (
    position  bigint           NOT NULL,  -- of the record that carries it
    ledger_id integer          NOT NULL,
    subject   text COLLATE "C" NOT NULL,  -- repeats what the content says
    content   text             NOT NULL,  -- the very JSON that was hashed
    PRIMARY KEY (ledger_id, position)
);
CREATE INDEX data_by_subject ON private.data (ledger_id, subject, position);

-- ANALYZE would copy samples of these columns into pg_statistic, where they outlive an erasure.
DO $$ BEGIN
    ALTER TABLE private.data ALTER subject SET STATISTICS 0, ALTER content SET STATISTICS 0;
END $$;

-- Private data that a restore or a repair gave up. Only a holder of a record key can say so.
CREATE TABLE private.dropped (
    position  bigint  NOT NULL,
    ledger_id integer NOT NULL,
    key_id    text    NOT NULL,
    signature bytea   NOT NULL,
    PRIMARY KEY (ledger_id, position)
);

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
