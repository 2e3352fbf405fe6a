import psycopg
import pytest
from pypgstac.db import PgstacDB
from pypgstac.migrate import Migrate

import thermotile
from deploy.process import HOST, Service
from deploy.services import Database
from tests.support.manifests import documented
from tests.support.services import server_folder

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]


@pytest.fixture
def empty_server():
    """PostgreSQL without pgstac. The shared server already has pgstac's roles."""
    with server_folder() as folder:
        server = Service.start(Database(folder))
        yield server
        server.stop()


def test_the_documented_rights_are_enough_to_migrate_and_publish(empty_server, data, cli, tmp_path):
    with psycopg.connect(empty_server.dsn, autocommit=True) as superuser:
        superuser.execute("CREATE DATABASE thermotile")
    with psycopg.connect(empty_server.dsn, dbname="thermotile") as superuser:
        superuser.execute(documented("Database rights"))
    dsn = f"postgresql://catalog:choose-one@{HOST}:{empty_server.port}/thermotile"
    with PgstacDB(dsn=dsn) as database:
        Migrate(database).run_migration()
    thermotile.run(data / "landsat/l5-l2sp-au-tiny", tmp_path, workers=0)
    result = cli("publish", tmp_path, "--pgstac", dsn)
    assert result.exit_code == 0, result.stderr
    with PgstacDB(dsn=dsn) as database:
        assert len(database.query_one("SELECT pgstac.search('{}')")["features"]) == 1
