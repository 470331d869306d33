# shellcheck shell=bash
# bash completion for dnsweir(8)

_dnsweir_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

_dnsweir_files() {
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$1")
}

_dnsweir() {
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]} verbs='' options=''
    COMPREPLY=()

    # bash splits --option=value into three words.
    if [[ $word == = ]]; then
        word=
    elif [[ $before == = ]]; then
        before=${COMP_WORDS[COMP_CWORD - 2]}
    fi

    case $before in
    -c | --config | --socket | --signature | --ca | --tls-ca | --ca-file | --key-file)
        _dnsweir_files "$word"
        return
        ;;
    --interface)
        local interfaces=(/sys/class/net/*)
        _dnsweir_offer "${interfaces[*]##*/}" "$word"
        return
        ;;
    --listen | --upstream | --bootstrap | --client | --server | --bufsize | --timeout | --name | \
        --pin | --public-key | --mtu | --count | --discover | --max-transfer-mb | --at | --url | \
        --port | --ttl)
        return
        ;;
    esac

    case $command in
    explain) options='--config --client --server --interface --udp --tcp --tls --qrp --do --bufsize --json' ;;
    query)
        options='--do --timeout --bootstrap --name --ca-file --pin --public-key --key-file --mtu
            --count --discover --max-transfer-mb'
        ;;
    ctl) verbs='status reload flush' options='--config --socket --json' ;;
    anchors) verbs='show fetch' options='--config --signature --ca --at --url --tls-ca' ;;
    qrp) verbs='keygen public ds' options='--port --ttl' ;;
    *) options='--config --listen --upstream --bootstrap --version' ;;
    esac
    [[ $command == firewall ]] && verbs='print apply remove sync stopped'

    if [[ $word == -* ]]; then
        _dnsweir_offer "$options --help" "$word"
    elif ((COMP_CWORD == 1)); then
        _dnsweir_offer 'run check explain firewall ctl query anchors qrp' "$word"
    elif ((COMP_CWORD == 2)); then
        _dnsweir_offer "$verbs" "$word"
    elif [[ $command == anchors || ($command == qrp && ${COMP_WORDS[2]} != ds) ]]; then
        _dnsweir_files "$word"
    fi
}

complete -F _dnsweir dnsweir
