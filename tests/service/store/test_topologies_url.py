import pytest

from service.errors import SetupError
from service.store.redis.url import Login, parse_url


@pytest.mark.parametrize(
    ("text", "kind", "addresses", "login"),
    [
        ("redis://cache", "server", ["cache:6379"], Login()),
        ("redis://:a@b+c:%2F@[::1]:7/3", "server", ["[::1]:7"], Login(None, "a@b+c:/", 3)),
        ("rediss://shop:p@my_cache.example/?db=2", "server", ["my_cache.example:6379"], Login("shop", "p", 2)),
        ("unix://:p@/run/a%20b@c.sock?db=1", "unix", ["/run/a b@c.sock"], Login(None, "p", 1)),
        ("redis+sentinel://a,b:1/main/4", "sentinel", ["a:26379", "b:1"], Login(db=4)),
        ("rediss+cluster://:p@a,b:1/0", "cluster", ["a:6379", "b:1"], Login(None, "p")),
    ],
)
def test_each_form_is_read(text, kind, addresses, login):
    url = parse_url(text)
    assert (url.kind, [str(address) for address in url.addresses], url.login) == (kind, addresses, login)
    assert (url.tls is not None) == text.startswith("rediss")


def test_sentinels_have_a_login_of_their_own():
    url = parse_url("redis+sentinel://:hush@a/my%20main?sentinel_username=u&sentinel_password=hush+%26")
    assert (url.master_name, url.sentinel_login) == ("my main", Login("u", "hush+&"))
    assert "hush" not in repr(url)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("redis://", "host"),
        ("redis://:hush@a:port", "port"),
        ("redis://:hush@a:65536", "port"),
        ("redis://:hush@a,b", "several hosts"),
        ("redis://:hush@a/hush", "database"),
        ("redis://:hush@a/1?db=2", "database"),
        ("redis://hush@a", "no password"),
        ("redis://:hush#hush@a", "percent-encoded"),
        ("redis://hush:1?hush@a", "unknown option"),
        ("redis+sentinel://hush:1/hush@a/main", "percent-encoded"),
        ("redis+sentinel://:hush@a,b", "no master name"),
        ("redis+sentinel://:hush@a,/main", "host"),
        ("redis+cluster://:hush@a/1", "only database 0"),
        ("redis://:hush@a?ssl_ca_certs=/hush", "starts with rediss"),
        ("rediss://:hush@a?ssl_ca_certs=/no/hush", "cannot load ssl_ca_certs: No such file"),
        (f"rediss://:hush@a?ssl_certfile={__file__}", "cannot load ssl_certfile and its key: not PEM"),
        ("rediss://:hush@a?ssl_keyfile=/hush", "needs ssl_certfile"),
        ("rediss://:hush@a?ssl_check_hostname=hush", "true or false"),
        ("unix://hush.sock", "absolute"),
    ],
    ids=lambda value: value.replace(__file__, "file"),
)
def test_a_bad_url_is_explained_and_never_quoted(text, said):
    with pytest.raises(SetupError, match=f"node.redis: .*{said}") as error:
        parse_url(text)
    assert "hush" not in str(error.value)
