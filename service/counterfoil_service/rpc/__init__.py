"""The gRPC frame around the features' handlers: dispatch, authentication, errors and paging."""
