"""What every route shares: paths, bodies, problem documents and the OpenAPI description."""
