# Modules for snmp_exporter, to load beside its own snmp.yml. docs/collectors.md has their scrape jobs.
# Texts are octet strings, since one neighbour's name in another encoding than UTF-8 can otherwise fail the scrape.
modules:
  wiring:
    get:
      - 1.3.6.1.2.1.1.5.0
      - 1.0.8802.1.1.2.1.3.3.0
    walk:
      - 1.0.8802.1.1.2.1.3.7.1.3
      - 1.0.8802.1.1.2.1.3.7.1.4
      - 1.0.8802.1.1.2.1.4.1.1.7
      - 1.0.8802.1.1.2.1.4.1.1.8
      - 1.0.8802.1.1.2.1.4.1.1.9
      - 1.2.840.10006.300.43.1.2.1.1.13
      - 1.3.6.1.2.1.31.1.2.1.3
    metrics:
      - { name: sysName, oid: 1.3.6.1.2.1.1.5, type: OctetString }
      - { name: lldpLocSysName, oid: 1.0.8802.1.1.2.1.3.3, type: OctetString }
      - name: lldpLocPortId
        oid: 1.0.8802.1.1.2.1.3.7.1.3
        type: OctetString
        indexes: &local
          - { labelname: lldpLocPortNum, type: gauge }
      - { name: lldpLocPortDesc, oid: 1.0.8802.1.1.2.1.3.7.1.4, type: OctetString, indexes: *local }
      - name: lldpRemPortId
        oid: 1.0.8802.1.1.2.1.4.1.1.7
        type: OctetString
        indexes: &remote
          - { labelname: lldpRemTimeMark, type: gauge }
          - { labelname: lldpRemLocalPortNum, type: gauge }
          - { labelname: lldpRemIndex, type: gauge }
      - { name: lldpRemPortDesc, oid: 1.0.8802.1.1.2.1.4.1.1.8, type: OctetString, indexes: *remote }
      - { name: lldpRemSysName, oid: 1.0.8802.1.1.2.1.4.1.1.9, type: OctetString, indexes: *remote }
      - name: dot3adAggPortAttachedAggID
        oid: 1.2.840.10006.300.43.1.2.1.1.13
        type: gauge
        indexes:
          - { labelname: dot3adAggPortIndex, type: gauge }
      - name: ifStackStatus
        oid: 1.3.6.1.2.1.31.1.2.1.3
        type: gauge
        indexes:
          - { labelname: ifStackHigherLayer, type: gauge }
          - { labelname: ifStackLowerLayer, type: gauge }
  fcs:
    walk:
      - 1.3.6.1.2.1.10.7.2.1.3
    metrics:
      - name: dot3StatsFCSErrors
        oid: 1.3.6.1.2.1.10.7.2.1.3
        type: counter
        indexes:
          - { labelname: dot3StatsIndex, type: gauge }
