-- Annotations, and the index by which records are found by their metadata.

-- A history. Each row has all of a transaction's annotations, as one record left them.
CREATE TABLE ledger.annotations (
    position    bigint  NOT NULL,
    transaction bigint  NOT NULL,  -- its position
    ledger_id   integer NOT NULL,
    metadata    text    NOT NULL,  -- JSON
    PRIMARY KEY (ledger_id, position)
);
CREATE INDEX annotations_by_transaction ON ledger.annotations (ledger_id, transaction, position);
CALL ledger.protect('ledger.annotations');

-- Returns one term for each key of a record's metadata: a hash of the ledger, the kind of thing,
-- the key and the value, followed by the number of the record's block of 256 positions. A search by
-- prefix can then ask for a range of positions, which a GIN index otherwise cannot do. An annotation
-- is filed in the block of its transaction. store/queries/metadata_index.py makes the same terms.
--
-- A damaged record has no terms, so that it stops neither an upgrade nor the loading of a dump.
CREATE OR REPLACE FUNCTION ledger.metadata_terms(ledger_id integer, place bigint, content bytea)
RETURNS tsvector LANGUAGE plpgsql IMMUTABLE COST 10000 SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    event jsonb;
    kind text;
BEGIN
    event := convert_from(content, 'UTF8')::jsonb -> 'event';
    kind := split_part(event ->> 'kind', '_', 1);
    IF kind NOT IN ('transaction', 'account', 'payment', 'refund', 'invoice') THEN
        RETURN NULL;
    ELSIF event ->> 'kind' = 'transaction_annotated' THEN
        place := split_part(event ->> 'transaction_id', '_', 2)::bigint;
    END IF;
    RETURN array_to_tsvector(ARRAY(
        SELECT left(encode(sha256(convert_to(
            format('%s %s %s %s%s', ledger_id, kind, octet_length(key), key, value), 'UTF8'
        )), 'hex'), 12) || lpad(to_hex(place >> 8), 10, '0')
        FROM jsonb_each_text(coalesce(event -> 'metadata', event -> 'terms' -> 'metadata'))
    ));
EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
    RETURN NULL;
END
$$;

-- It indexes the signed bytes themselves, so it covers older records, and a record without metadata
-- is not in it. A pending list would have to be read by every search, so there is none.
CREATE INDEX records_by_metadata ON ledger.records
    USING gin (ledger.metadata_terms(ledger_id, position, content)) WITH (fastupdate = off)
    WHERE position('"metadata":{'::bytea IN content) > 0;
