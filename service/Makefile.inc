# All that `make install` installs beside the binary. It writes no policy into $(sysconfdir).
systemdunitdir = $(prefix)/lib/systemd/system
bashcompletiondir = $(datadir)/bash-completion/completions

systemdunit_DATA = service/dnsweir.service
pkgdata_DATA = service/dnsweir.json
dist_pkgdata_DATA = rules/dnsweir.schema.json rules/special-use.json
man_MANS = man/dnsweir.8 man/dnsweir.json.5

FILLED_IN = $(systemdunit_DATA) $(pkgdata_DATA) $(man_MANS)
TEMPLATES = service/dnsweir.service.in service/dnsweir.json.in man/dnsweir.8.in man/dnsweir.json.5.in
EXTRA_DIST += $(TEMPLATES) service/completion.bash

$(FILLED_IN): $(TEMPLATES) Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && sed -e 's|[@]sbindir@|$(sbindir)|g' \
	    -e 's|[@]sysconfdir@|$(sysconfdir)|g' -e 's|[@]pkgdatadir@|$(pkgdatadir)|g' \
	    -e 's|[@]docdir@|$(docdir)|g' -e 's|[@]VERSION@|$(VERSION)|g' $(srcdir)/$@.in >$@

install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(bashcompletiondir)' '$(DESTDIR)$(docdir)/guides' \
	    '$(DESTDIR)$(pkgdatadir)/examples' '$(DESTDIR)$(sysconfdir)/dnsweir'
	$(INSTALL_DATA) $(srcdir)/service/completion.bash '$(DESTDIR)$(bashcompletiondir)/dnsweir'
	$(INSTALL_DATA) $(srcdir)/docs/*.md '$(DESTDIR)$(docdir)'
	$(INSTALL_DATA) $(srcdir)/docs/guides/*.md '$(DESTDIR)$(docdir)/guides'
	for file in $(srcdir)/rules/examples/*; do \
	    if test -x "$$file"; then install='$(INSTALL_SCRIPT)'; else install='$(INSTALL_DATA)'; fi; \
	    $$install "$$file" '$(DESTDIR)$(pkgdatadir)/examples' || exit; \
	done

uninstall-local:
	rm -f '$(DESTDIR)$(bashcompletiondir)/dnsweir'
	for file in $(srcdir)/docs/*.md; do rm -f '$(DESTDIR)$(docdir)'/"$${file##*/}"; done
	for file in $(srcdir)/docs/guides/*.md; do \
	    rm -f '$(DESTDIR)$(docdir)/guides'/"$${file##*/}"; \
	done
	for file in $(srcdir)/rules/examples/*; do \
	    rm -f '$(DESTDIR)$(pkgdatadir)/examples'/"$${file##*/}"; \
	done
