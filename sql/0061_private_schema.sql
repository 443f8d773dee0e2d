-- Private data, which can be erased. `migrate` runs this again after a dump that left the schema
-- out has been restored, so it must create nothing else.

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
