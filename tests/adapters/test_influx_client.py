import logging
from base64 import b64encode

import pytest
from pydantic import ValidationError

from gridhelm.adapters.influx import Influx, InfluxError
from gridhelm.models.settings.influx import InfluxSettings
from tests.servers import InfluxDB


def connect(server, **settings):
    return Influx(InfluxSettings(**server.settings | settings))


def test_another_kind_of_server_is_an_error_and_no_crash(mosquitto):
    with pytest.raises(InfluxError, match="Check 'url'"):
        Influx(InfluxSettings(url=f"http://{mosquitto.host}:{mosquitto.port}", database="energy")).ping()


def test_a_frozen_server_times_out_and_a_restarted_one_is_found_again(influxdb):
    influx = connect(influxdb, timeout="1s")
    influxdb.freeze()
    with pytest.raises(InfluxError, match="did not answer within 1 s"):
        influx.ping()
    influxdb.kill()
    with pytest.raises(InfluxError, match="cannot be reached: Connection refused"):
        influx.ping()
    influxdb.start()
    assert connect(influxdb).ping()


def test_tls_and_login(real_servers, tmp_path, certificates, caplog):
    caplog.set_level(logging.DEBUG)
    with InfluxDB(tmp_path, admin=("admin", "right: horse"), tls=certificates) as server:
        login = {"username": "admin", "password": "right: horse"}
        influx = connect(server, **login, ca_file=certificates.ca)
        influx.write(["m value=7 1000000000"])
        assert influx.query("SELECT value FROM m")[0].rows == [[1000, 7]]

        server.query("CREATE USER reader WITH PASSWORD 'horse'; GRANT READ ON energy TO reader")
        trusting = {"ca_file": certificates.ca}
        for settings, message in [
            (login, "certificate that is not trusted"),
            (login | trusting | {"url": server.url.replace("127.0.0.1", "localhost")}, "not trusted.*mismatch"),
            (login | {"ca_file": tmp_path / "absent.pem"}, "absent.pem is no readable PEM file"),
            (trusting, "did not accept the login"),
            (trusting | {"username": "admin", "password": "wrong horse"}, "did not accept the login"),
            (trusting | {"token": "horse"}, "did not accept the login"),
            (trusting | {"username": "reader", "password": "horse"}, "403.*not authorized to write"),
        ]:
            with pytest.raises(InfluxError, match=message) as refusal:
                connect(server, **settings).write(["m value=1 0"])
            assert "horse" not in str(refusal.value)
    assert "authorization failed" in caplog.text
    assert "horse" not in caplog.text
    assert b64encode(b"admin:right: horse").decode() not in caplog.text


def test_secrets_are_not_shown():
    settings = InfluxSettings(database="energy", username="admin", password="horse")
    assert "horse" not in f"{settings} {settings!r} {settings.model_dump()} {settings.model_dump_json()}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "localhost:8086"}, "an address such as"),
        ({"url": "http://localhost:port"}, "an address such as"),
        ({"url": "http://me:pw@localhost"}, "the address alone"),
        ({"password": "x"}, "needs a 'username'"),
        ({"token": "x", "username": "me"}, "either a token"),
        ({"token": "two\nlines"}, "one line of text"),
        ({"ca_file": "ca.pem"}, "no effect unless"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        InfluxSettings(database="energy", **settings)
