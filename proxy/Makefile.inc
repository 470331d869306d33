dnsweir_SOURCES += \
	proxy/main.c \
	proxy/cmd/check.c \
	proxy/cmd/commands.h \
	proxy/cmd/options.c \
	proxy/cmd/run.c

libdnsweir_a_SOURCES += \
	include/dnsweir/address.h \
	include/dnsweir/admission.h \
	include/dnsweir/buffer.h \
	include/dnsweir/channel.h \
	include/dnsweir/decision.h \
	include/dnsweir/dns.h \
	include/dnsweir/edns.h \
	include/dnsweir/list.h \
	include/dnsweir/listen.h \
	include/dnsweir/log.h \
	include/dnsweir/loop.h \
	include/dnsweir/message.h \
	include/dnsweir/mnemonic.h \
	include/dnsweir/name.h \
	include/dnsweir/policy.h \
	include/dnsweir/record.h \
	include/dnsweir/resolver.h \
	include/dnsweir/sizing.h \
	include/dnsweir/stats.h \
	include/dnsweir/stream.h \
	include/dnsweir/transfer_end.h \
	include/dnsweir/upstream.h \
	include/dnsweir/wire.h \
	include/dnsweir/worker.h \
	proxy/dns/address.c \
	proxy/dns/edns.c \
	proxy/dns/message.c \
	proxy/dns/mnemonic.c \
	proxy/dns/name.c \
	proxy/dns/record.c \
	proxy/dns/transfer_end.c \
	proxy/host/log.c \
	proxy/host/log_format.c \
	proxy/host/log_format.h \
	proxy/host/log_repeats.c \
	proxy/host/log_repeats.h \
	proxy/host/sizing.c \
	proxy/host/stats.c \
	proxy/host/worker.c \
	proxy/listen/admission.c \
	proxy/listen/socket.c \
	proxy/listen/tcp.h \
	proxy/listen/tcp_client.c \
	proxy/listen/tcp_listener.c \
	proxy/listen/udp.c \
	proxy/resolve/local_answer.c \
	proxy/resolve/query_log.c \
	proxy/resolve/reply.c \
	proxy/resolve/request.h \
	proxy/resolve/resolver.c \
	proxy/upstream/exchange.c \
	proxy/upstream/exchange.h \
	proxy/upstream/exchange_table.c \
	proxy/upstream/query.c \
	proxy/upstream/query.h \
	proxy/upstream/server.c \
	proxy/upstream/server.h \
	proxy/upstream/tcp.h \
	proxy/upstream/tcp_connection.c \
	proxy/upstream/tcp_pool.c \
	proxy/upstream/transfer.c \
	proxy/upstream/transfer.h \
	proxy/upstream/transport.h \
	proxy/upstream/udp.c \
	proxy/upstream/upstreams.c \
	proxy/upstream/upstreams.h \
	proxy/util/buffer.c \
	proxy/util/loop.c \
	proxy/util/stream.c

check_PROGRAMS += \
	tests/unit/dns/address_test \
	tests/unit/dns/message_test \
	tests/unit/dns/mnemonic_test \
	tests/unit/dns/name_test \
	tests/unit/dns/transfer_end_test \
	tests/unit/host/log_test \
	tests/unit/host/stats_test
