"""The jar's FeedTest reads the same cases."""

import pytest

from palpatine.config.redis_url import parse_redis_url
from tests.support import FIXTURES

CASES = [line.split("\t") for line in (FIXTURES / "redis-urls.tsv").read_text().splitlines()[1:]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_a_url_means_what_it_does_to_the_jar(case):
    if len(case) == 1:
        with pytest.raises(ValueError, match="write it like"):
            parse_redis_url(case[0])
    else:
        url = parse_redis_url(case[0])
        addresses = ",".join(f"{host}:{port}" for host, port in url.addresses)
        said = str(url.tls).lower(), url.user, url.password, addresses, url.service
        assert [*said, str(url.database)] == case[1:]
