def write(api):
    api.RecordAuditEvent(category="billing", event_type="plan_changed", amount="9", currency="EUR")
    for arguments in (["create", "till", "--role", "poster"], ["revoke", "till"]):
        done = api.server.administer("tokens", *arguments)
        assert done.returncode == 0, done.stderr
