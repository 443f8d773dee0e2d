"""Checks whether any Postgres role can do more to the ledger than the migrations grant."""

import msgspec

from counterfoil_service.store.postgres.citus import Node
from counterfoil_service.store.postgres.database import Connection

SERVICE_ROLE = "counterfoil_service"

# Membership counts even without inheritance, because a member can always SET ROLE.
EXCESS_PRIVILEGES = """
WITH mine AS (SELECT * FROM pg_roles WHERE pg_has_role(session_user, oid, 'MEMBER')),
schemas AS (SELECT * FROM pg_namespace WHERE nspname IN ('ledger', 'private', 'bookkeeping')),
tables AS (
    SELECT pg_class.oid, relowner, nspname
    FROM pg_class JOIN schemas ON schemas.oid = relnamespace
    WHERE relkind IN ('r', 'p')
)
SELECT 'it can become a superuser' FROM mine WHERE rolsuper
UNION SELECT 'it can create roles' FROM mine WHERE rolcreaterole
UNION SELECT 'it is a member of ' || rolname FROM mine
    WHERE rolname IN ('pg_write_server_files', 'pg_execute_server_program')
UNION SELECT 'it owns the database' FROM pg_database JOIN mine ON mine.oid = datdba
    WHERE datname = current_database()
UNION SELECT 'it can create objects in schema ' || nspname FROM schemas, mine
    WHERE has_schema_privilege(mine.oid, schemas.oid, 'CREATE')
UNION SELECT 'it owns tables in schema ' || nspname FROM tables JOIN mine ON mine.oid = relowner
UNION SELECT 'it has ' || privilege || ' on ledger tables'
    FROM tables, mine, unnest(ARRAY['DELETE', 'TRUNCATE', 'TRIGGER']) AS privilege
    WHERE nspname = 'ledger' AND has_table_privilege(mine.oid, tables.oid, privilege)
UNION SELECT 'it has UPDATE on ledger tables' FROM tables, mine
    WHERE nspname = 'ledger' AND has_any_column_privilege(mine.oid, tables.oid, 'UPDATE')
ORDER BY 1
"""

# Each row has the table (or an empty name), a description of the grant, the statement that revokes
# it, and the role that holds it. Any role but PUBLIC may be allowed to read, for backups and
# reports.
_WIDER_GRANTS = f"""
WITH service AS (SELECT * FROM pg_roles WHERE rolname = '{SERVICE_ROLE}'),
schemas AS (SELECT * FROM pg_namespace WHERE nspname IN ('ledger', 'private')),
tables AS (
    SELECT pg_class.*, nspname FROM pg_class JOIN schemas ON schemas.oid = relnamespace
    WHERE relkind = 'r'
),
objects (name, target, owner, acl, for_service, for_others) AS (
    SELECT relname::text, format('TABLE %I.%I', nspname, relname), relowner, acl,
        CASE nspname WHEN 'private' THEN '{{SELECT,INSERT,DELETE}}'::text[]
            ELSE '{{SELECT,INSERT}}' END,
        '{{SELECT}}'::text[]
    FROM tables, LATERAL (
        SELECT relacl UNION ALL
        SELECT attacl FROM pg_attribute WHERE attrelid = tables.oid AND attacl IS NOT NULL
    ) AS acls (acl)
    UNION ALL SELECT '', 'SCHEMA ' || nspname, nspowner, nspacl, '{{USAGE}}', '{{USAGE}}'
    FROM schemas
    UNION ALL SELECT '', 'FUNCTION ledger.refuse_change', proowner,
        coalesce(proacl, acldefault('f', proowner)), '{{}}', '{{}}'
    FROM pg_proc WHERE pronamespace = to_regnamespace('ledger') AND proname = 'refuse_change'
),
grants AS (
    SELECT objects.*, granted.*, grantee IN (SELECT oid FROM service) AS to_service,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS holder
    FROM objects, aclexplode(acl) AS granted
    WHERE grantee <> owner
)
SELECT name, format('%s has %s on %s', holder, privilege_type, target),
    format('REVOKE %s ON %s FROM %s CASCADE', privilege_type, target, holder), holder
FROM grants WHERE grantee = 0
    OR privilege_type <> ALL(CASE WHEN to_service THEN for_service ELSE for_others END)
UNION SELECT name, format('%s may pass on %s', holder, privilege_type),
    format('REVOKE GRANT OPTION FOR %s ON %s FROM %s CASCADE', privilege_type, target, holder),
    holder
FROM grants WHERE is_grantable
UNION SELECT name, format('%s has the rights of the owner of %s', rolname, target), '', ''
FROM objects, service WHERE pg_has_role(service.oid, owner, 'MEMBER') AND NOT rolsuper
UNION SELECT '', rolname || ' is a superuser, or can write to any table', '', '' FROM service
WHERE pg_has_role(oid, 'pg_write_all_data', 'MEMBER')
ORDER BY 1, 2
"""


# Lists the logins that can write to the ledger or change its guards, each with the role that lets
# it. Superusers are left out, since they can do anything. So is a login that may not connect,
# unless it has an owner's rights and could change that.
_MEMBERSHIPS = f"""
WITH home AS (SELECT * FROM pg_namespace WHERE nspname = 'ledger'),
owners (oid) AS (
    SELECT nspowner FROM home
    UNION SELECT relowner FROM pg_class WHERE relnamespace = (SELECT oid FROM home)
    UNION SELECT proowner FROM pg_proc WHERE pronamespace = (SELECT oid FROM home)
    UNION SELECT datdba FROM pg_database WHERE datname = current_database()
),
strong AS MATERIALIZED (
    SELECT oid, rolname, oid IN (TABLE owners) AS owns FROM pg_roles
    WHERE rolsuper OR oid IN (TABLE owners) OR rolname IN (
        '{SERVICE_ROLE}', 'pg_write_all_data', 'pg_write_server_files', 'pg_execute_server_program'
    )
)
SELECT login.oid::bigint AS id, login.rolname::text AS login, strong.rolname::text AS role
FROM pg_roles AS login, strong
WHERE login.rolcanlogin AND NOT login.rolsuper AND pg_has_role(login.oid, strong.oid, 'MEMBER')
    AND (owns OR has_database_privilege(login.oid, current_database(), 'CONNECT'))
ORDER BY 2, 3
"""
_CLUSTER = "SELECT system_identifier::text FROM pg_control_system()"
_DATABASE = "SELECT oid::text FROM pg_database WHERE datname = current_database()"
_MAY_ASK_FOR_CLUSTER = "SELECT has_function_privilege('pg_control_system()', 'EXECUTE')"


class Membership(msgspec.Struct, frozen=True):
    """A login, and a role through which it can write to the ledger or change its guards."""

    login_id: int
    """The login's OID, which tells it apart from an earlier login of the same name."""
    login: str
    role: str

    def __str__(self) -> str:
        if self.login == self.role:
            return f"login {self.login} owns the database, or a part of the ledger's schema"
        return f"login {self.login} is a member of {self.role}"


async def privileged_memberships(place: Connection | Node) -> tuple[str, list[Membership]]:
    """Returns an id for the database, and the memberships that let a login write to it.

    The id changes when the database is restored from a dump.
    """
    ((may_ask,),) = await place.fetch(_MAY_ASK_FOR_CLUSTER)
    ((cluster,),) = await place.fetch(_CLUSTER) if may_ask else [("",)]
    ((database,),) = await place.fetch(_DATABASE)
    return f"{cluster}/{database}", [Membership(*row) for row in await place.fetch(_MEMBERSHIPS)]


async def wider_grants(
    place: Connection | Node, allowed_roles: list[str]
) -> list[tuple[str, str, str]]:
    """Returns the table, description and remedy of each grant that goes beyond `roles.sql`.

    Grants to the owner and to `allowed_roles` are left out.
    """
    rows = await place.fetch(_WIDER_GRANTS)
    return [
        (table, what, remedy) for table, what, remedy, holder in rows if holder not in allowed_roles
    ]


async def excess_privileges(connection: Connection) -> list[str]:
    """Describes each privilege that the session's role has and the service does not need."""
    if await connection.fetchval("SELECT rolsuper FROM pg_roles WHERE rolname = session_user"):
        return ["it is a superuser"]
    return [row[0] for row in await connection.fetch(EXCESS_PRIVILEGES)]


async def own_roles(connection: Connection) -> list[str]:
    """Returns the session's login and the roles it belongs to, except the service's role."""
    rows = await connection.fetch(
        "SELECT role.oid::regrole::text FROM pg_roles AS role, pg_roles AS login "
        "WHERE login.rolname = session_user AND role.rolname <> $1 AND (role.oid = login.oid "
        "OR NOT login.rolsuper AND pg_has_role(login.oid, role.oid, 'MEMBER'))",
        SERVICE_ROLE,
    )
    return [name for (name,) in rows]
