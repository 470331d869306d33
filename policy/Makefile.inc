libdnsweir_a_SOURCES += \
	policy/decision.c \
	policy/document.c \
	policy/document.h \
	policy/input.c \
	policy/load_listen.c \
	policy/load_rules.c \
	policy/load_settings.c \
	policy/load_special_use.c \
	policy/load_upstreams.c \
	policy/loader.h \
	policy/name_tree.c \
	policy/name_tree.h \
	policy/policy.c \
	policy/report.c \
	policy/resolv_conf.c \
	policy/rule_set.c \
	policy/rule_set.h \
	policy/sections.h \
	policy/server.c \
	policy/server.h \
	policy/special_use.c \
	policy/special_use.h \
	policy/url.c \
	policy/url.h \
	policy/values.c \
	policy/values.h
