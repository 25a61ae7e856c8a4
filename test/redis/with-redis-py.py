"""Uses the port in argv[1] with redis-py, alone and as a cluster client. It prints "done" if all is as expected."""
import sys

import redis

port = int(sys.argv[1])
plain = redis.Redis(host="127.0.0.1", port=port, client_name="python")
cluster = redis.RedisCluster(host="127.0.0.1", port=port)
assert len(cluster.get_primaries()) == 3

for name, client in (("plain", plain), ("cluster", cluster)):
    key = "{py:%s}" % name
    assert client.set(key + "s", b"\x00\xff", ex=100) and client.get(key + "s") == b"\x00\xff"
    assert client.hset(key + "h", mapping={"a": 1, "b": 2}) == 2
    assert client.hgetall(key + "h") == {b"a": b"1", b"b": b"2"}
    assert client.zadd(key + "z", {"m": 1.5}) == 1
    assert client.zunionstore(key + "u", [key + "z", key + "z"]) == 1
    assert client.zrange(key + "u", 0, -1, withscores=True) == [(b"m", 3.0)]
    assert client.pipeline().incr(key + "n").incr(name + "n").execute() == [1, 1]
    assert len(set(client.scan_iter(key + "*"))) == 5
    subscriber = client.pubsub()
    subscriber.subscribe(name)
    assert subscriber.get_message(timeout=20)["type"] == "subscribe"
    client.publish(name, "hello")
    assert subscriber.get_message(timeout=20)["data"] == b"hello"

with plain.pipeline() as block:
    block.watch("{py:a}balance")
    plain.set("{py:a}balance", 1)
    block.multi()
    block.incr("{py:b}balance")
    try:
        block.execute()
        raise AssertionError("the block has run although its watched key had changed")
    except redis.WatchError:
        assert plain.get("{py:b}balance") is None

assert plain.info()["redis_version"].startswith("7.0")
assert plain.client_info()["name"] == "python"
print("done")
