-- All that the service may do. Applied after every migration run, so it covers new tables unasked
-- and takes back any wider table grant. The server logs in as a member of counterfoil_service.

DO $$
BEGIN
    IF NOT pg_has_role((SELECT nspowner FROM pg_namespace WHERE nspname = 'ledger'), 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = 'this role does not own the ledger schema';
    END IF;

    REVOKE ALL ON ALL ROUTINES IN SCHEMA ledger FROM PUBLIC;

    IF to_regrole('counterfoil_service') IS NULL THEN
        BEGIN
            CREATE ROLE counterfoil_service NOLOGIN;
        EXCEPTION
            -- Roles belong to the whole cluster: another database's migration was quicker.
            WHEN duplicate_object OR unique_violation THEN NULL;
            -- The schema is usable without the role, and the runner says how to add it.
            WHEN insufficient_privilege THEN RETURN;
        END;
    END IF;

    REVOKE ALL ON SCHEMA ledger, private, bookkeeping FROM PUBLIC, counterfoil_service;
    REVOKE ALL ON ALL TABLES IN SCHEMA ledger, private, bookkeeping FROM PUBLIC, counterfoil_service;

    GRANT USAGE ON SCHEMA ledger, private, bookkeeping TO counterfoil_service;
    GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA ledger TO counterfoil_service;
    GRANT SELECT, INSERT, DELETE ON ALL TABLES IN SCHEMA private TO counterfoil_service;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA bookkeeping TO counterfoil_service;
    GRANT USAGE ON ALL SEQUENCES IN SCHEMA bookkeeping TO counterfoil_service;
    REVOKE INSERT, UPDATE, DELETE ON bookkeeping.migrations FROM counterfoil_service;
    REVOKE ALL ON bookkeeping.blocked_edit_count FROM counterfoil_service;
    GRANT SELECT ON bookkeeping.blocked_edit_count TO counterfoil_service;
    GRANT EXECUTE ON FUNCTION ledger.reporting_problem TO counterfoil_service;
    GRANT EXECUTE ON FUNCTION ledger.metadata_terms TO counterfoil_service;
END
$$;
