-- The roles and the database. Run it with psql 15 or newer, as an administrator, with
-- OWNER_PASSWORD and SERVER_PASSWORD in the environment.

\set ON_ERROR_STOP on
\getenv owner_password OWNER_PASSWORD
\getenv server_password SERVER_PASSWORD

BEGIN;
CREATE ROLE counterfoil_owner LOGIN PASSWORD :'owner_password';
CREATE ROLE counterfoil_service NOLOGIN;
CREATE ROLE counterfoil_server LOGIN PASSWORD :'server_password' IN ROLE counterfoil_service;
COMMIT;

CREATE DATABASE counterfoil OWNER counterfoil_owner ENCODING 'UTF8' TEMPLATE template0;

-- By default every login may connect, and whoever has connected may take any advisory lock. The
-- holder of a ledger's lock stops its writes. So only the servers and the owner may connect, and a
-- login that you let in later, for reports or backups, may take no advisory lock.
REVOKE CONNECT ON DATABASE counterfoil FROM PUBLIC;
GRANT CONNECT ON DATABASE counterfoil TO counterfoil_service;

\connect counterfoil
DO $$
DECLARE
    routines text := (
        SELECT string_agg(oid::regprocedure::text, ', ') FROM pg_proc
        WHERE pronamespace = 'pg_catalog'::regnamespace AND proname ~ '^pg_(try_)?advisory_.*lock'
    );
BEGIN
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO counterfoil_owner, counterfoil_service', routines);
    EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', routines);
END
$$;
