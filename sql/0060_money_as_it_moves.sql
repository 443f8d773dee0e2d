-- Scheduled entries, overrides, holds that change, and transfers between ledgers.
--
-- Each new column's default is the value that a replay gives it for an older record, so no stored
-- row changes. Citus needs each ALTER TABLE to be in a DO block.

-- Whether the entry was dated in the future when it was recorded. It is NULL in older rows, which
-- are all indexed, since any of them may be.
DO $$ BEGIN
    ALTER TABLE ledger.entries ADD COLUMN scheduled boolean;
END $$;
CREATE INDEX entries_scheduled ON ledger.entries (ledger_id, account_id, effective_time)
    WHERE scheduled IS NOT FALSE;

DO $$ BEGIN
    ALTER TABLE ledger.accounts ADD COLUMN debits_frozen boolean NOT NULL DEFAULT false;
    ALTER TABLE ledger.accounts ADD COLUMN clears_with text COLLATE "C" NOT NULL DEFAULT '';
END $$;
CREATE INDEX clearing_accounts ON ledger.accounts (ledger_id, position) WHERE clears_with <> '';

-- A record that changes a hold has two rows for each account: the release, and the new hold.
DO $$ BEGIN
    ALTER TABLE ledger.holds ADD COLUMN line smallint NOT NULL DEFAULT 0;
    ALTER TABLE ledger.holds DROP CONSTRAINT holds_pkey;
    ALTER TABLE ledger.holds ADD CONSTRAINT holds_pkey
        PRIMARY KEY (ledger_id, position, account_id, line);
END $$;
DROP INDEX ledger.holds_by_account;
CREATE INDEX holds_by_account ON ledger.holds (ledger_id, account_id, position, line);

CREATE TABLE ledger.overrides (
    position  bigint           NOT NULL,
    time      timestamptz      NOT NULL,
    ledger_id integer          NOT NULL,
    id        text COLLATE "C" NOT NULL,  -- of the transaction, payment or refund
    principal text             NOT NULL,
    actor     text             NOT NULL,
    reason    text             NOT NULL,
    PRIMARY KEY (ledger_id, position)
);
CREATE INDEX overrides_by_time ON ledger.overrides (time, ledger_id, position);
CALL ledger.protect('ledger.overrides');

-- The steps 'return' of a payment and 'recover' of a dispute move money too.
DO $$ BEGIN
    ALTER TABLE ledger.payments
        ADD COLUMN judged_position       bigint  NOT NULL DEFAULT 0,
        ADD COLUMN keep_open             boolean NOT NULL DEFAULT false,
        ADD COLUMN rest_failed           boolean NOT NULL DEFAULT false,
        ADD COLUMN expiry_recorded       boolean NOT NULL DEFAULT false,
        ADD COLUMN sources               text    NOT NULL DEFAULT '',  -- JSON
        ADD COLUMN refunds_waiting       numeric NOT NULL DEFAULT 0,
        ADD COLUMN automatic_refunds     numeric NOT NULL DEFAULT 0,
        ADD COLUMN returned              numeric NOT NULL DEFAULT 0,
        ADD COLUMN return_transaction_id text    NOT NULL DEFAULT '',
        ADD COLUMN latest_capture_time   timestamptz,
        ADD COLUMN step_amount           numeric,
        ADD COLUMN effective_time        timestamptz;
END $$;
CREATE INDEX payments_by_expiry ON ledger.payments (expire_time, ledger_id, position)
    WHERE expire_time IS NOT NULL AND NOT expiry_recorded
        AND (state IN ('initiated', 'processing') OR keep_open);

-- The sources of a payment that has several, by which ListPayments finds it.
CREATE TABLE ledger.payment_sources (
    position  bigint           NOT NULL,  -- of the record that created the payment
    ledger_id integer          NOT NULL,
    line      smallint         NOT NULL,
    account   text COLLATE "C" NOT NULL,
    PRIMARY KEY (ledger_id, position, line)
);
CREATE INDEX payment_sources_by_account ON ledger.payment_sources (ledger_id, account, position);
CALL ledger.protect('ledger.payment_sources');

DO $$ BEGIN
    ALTER TABLE ledger.refunds ADD COLUMN gateway_reference text NOT NULL DEFAULT '';
    ALTER TABLE ledger.refunds ADD COLUMN routing text NOT NULL DEFAULT '';  -- JSON
    ALTER TABLE ledger.disputes ADD COLUMN recovery_transaction_id text NOT NULL DEFAULT '';
END $$;

-- A history, like `payments`. The source ledger has two rows for a transfer, and the destination one.
CREATE TABLE ledger.transfers (
    position       bigint           NOT NULL,
    created        bigint           NOT NULL,
    cited_position bigint           NOT NULL,  -- of the step before, in the other ledger
    time           timestamptz      NOT NULL,
    create_time    timestamptz      NOT NULL,
    ledger_id      integer          NOT NULL,
    id             text COLLATE "C" NOT NULL,
    action         text COLLATE "C" NOT NULL,
    state          text COLLATE "C" NOT NULL,
    principal      text             NOT NULL,
    actor          text             NOT NULL,
    reason         text             NOT NULL,
    other_ledger   text COLLATE "C" NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    amount         numeric          NOT NULL,
    transaction_id text             NOT NULL,
    cited_hash     text             NOT NULL,
    PRIMARY KEY (ledger_id, position)
);
CREATE INDEX transfers_by_creation ON ledger.transfers (ledger_id, created, position);
CREATE INDEX transfers_by_id ON ledger.transfers (ledger_id, id, position);
CREATE INDEX transfers_by_state ON ledger.transfers (ledger_id, state, created);
CREATE INDEX transfers_held ON ledger.transfers (time, ledger_id, position) WHERE state = 'pending';
CALL ledger.protect('ledger.transfers');
