check_PROGRAMS += \
	tests/unit/cache/cache_test \
	tests/unit/cache/nsec_index_test \
	tests/unit/dns/address_test \
	tests/unit/dns/message_test \
	tests/unit/dns/mnemonic_test \
	tests/unit/dns/name_test \
	tests/unit/dns/transfer_end_test \
	tests/unit/dnssec/denial_test \
	tests/unit/intercept/ip_packet_test \
	tests/unit/log/log_test \
	tests/unit/log/stats_test \
	tests/unit/policy/lifetime_test \
	tests/unit/policy/load_test \
	tests/unit/policy/name_set_test \
	tests/unit/policy/rules_test \
	tests/unit/policy/special_use_test \
	tests/unit/qrp/pace_test \
	tests/unit/qrp/secrets_test \
	tests/unit/qrp/store_test \
	tests/unit/resolve/flood_test \
	tests/unit/resolve/pipeline_test \
	tests/unit/resolve/way_in_test \
	tests/unit/resolve/way_out_test \
	tests/unit/upstream/round_trip_test

EXTRA_DIST += \
	tests/unit/packet.h \
	tests/unit/policy/fixture.h \
	tests/unit/resolve/rig.h
