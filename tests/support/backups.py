"""Three routers' config backups, in a triangle, with sampling on two of three edge ports.

edge Gi3 - r1 (IOS) --10-- r2 (EOS) --10-- r3 (Junos) - edge xe-0/0/2
             \\______________50______________/        r2's edge is Ethernet3
"""

R1 = """\
!RANCID-CONTENT-TYPE: cisco
!
!Chassis type: ASR1001-X
version 17.3
service timestamps debug datetime msec
hostname r1
!
banner motd ^C
interface GigabitEthernet1
 ip flow monitor M input
^C
flow exporter E
 destination 192.0.2.50
 source Loopback0
 transport udp 2055
 option sampler-table
flow monitor M
 exporter E
 cache timeout active 60
 record netflow ipv4 original-input
sampler S
 mode random 1 out-of 1000
!
interface Loopback0
 ip address 10.255.0.1 255.255.255.255
interface GigabitEthernet1
 ip address 10.0.12.0 255.255.255.254
 ip ospf cost 10
interface GigabitEthernet2
 ip address 10.0.13.0 255.255.255.254
 ip ospf cost 50
interface GigabitEthernet3
 description customer; ip flow monitor M output
 ip address 198.51.100.1 255.255.255.252
 ip flow monitor M sampler S input
!
router ospf 1
 network 10.0.0.0 0.255.255.255 area 0
!
end
"""

R2 = """\
! Command: show running-config
! device: r2 (DCS-7280SR-48C6, EOS-4.28.3M)
!
hostname r2
!
sflow sample dangerous 4000
sflow destination 192.0.2.50
sflow source-interface Loopback0
sflow interface disable default
sflow run
!
interface Ethernet1
   no switchport
   ip address 10.0.12.1/31
interface Ethernet2
   no switchport
   ip address 10.0.23.0/31
interface Ethernet3
   no switchport
   ip address 198.51.100.5/30
   sflow enable
interface Loopback0
   ip address 10.255.0.2/32
!
router ospf 1
   network 10.0.0.0/8 area 0.0.0.0
!
end
"""

R3 = """\
# Hostname: r3
# Model: mx204
set version 21.4R3
set system host-name r3
set interfaces xe-0/0/0 unit 0 family inet address 10.0.23.1/31
set interfaces xe-0/0/1 unit 0 family inet address 10.0.13.1/31
set interfaces xe-0/0/2 unit 0 family inet address 198.51.100.9/30
set interfaces lo0 unit 0 family inet address 10.255.0.3/32
set policy-options policy-statement ECMP then load-balance per-packet
set routing-options forwarding-table export ECMP
set protocols ospf area 0 interface xe-0/0/0.0 metric 10
set protocols ospf area 0 interface xe-0/0/1.0 metric 50
set protocols ospf area 0 interface lo0.0 passive
"""

DEMANDS = """\
source,target,bps
r1:GigabitEthernet3,r3:xe-0/0/2.0,640M
r2:Ethernet3,r1:GigabitEthernet3,256M
r3:xe-0/0/2.0,r1:GigabitEthernet3,128M
"""


def write_backups(directory, **replaced):
    directory.mkdir(exist_ok=True)
    for name, text in {"r1": R1, "r2": R2, "r3": R3, **replaced}.items():
        (directory / name).write_text(text)
    return directory
