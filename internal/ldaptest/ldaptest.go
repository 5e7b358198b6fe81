// Package ldaptest runs OpenLDAP's slapd on loopback. Only tests import it.
package ldaptest

import (
	"fmt"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// The layout of every Directory. Only the service account can search it.
const (
	Suffix       = "dc=example,dc=org"
	People       = "ou=people," + Suffix
	Groups       = "ou=groups," + Suffix
	BindDN       = "cn=service," + Suffix
	BindPassword = "service-s3cret"
	Password     = "directory-s3cret" // every user's
)

const rootDN, rootPassword = "cn=root," + Suffix, "root-s3cret"

// The attribute types stand in for those of other directories, and bind_anon_dn
// makes an empty password succeed, as it does in Active Directory.
const configuration = `include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
attributetype (1.2.840.113556.1.4.2 NAME 'objectGUID' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40)
attributetype (1.2.840.113556.1.4.8 NAME 'userAccountControl' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27)
attributetype (1.2.840.113556.1.4.96 NAME 'pwdLastSet' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27)
attributetype (2.16.840.1.113730.3.1.610 NAME 'nsAccountLock' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15)
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
allow bind_anon_dn
TLSCertificateFile %q
TLSCertificateKeyFile %q
database mdb
directory %q
dbnosync
sizelimit unlimited
suffix "` + Suffix + `"
rootdn "` + rootDN + `"
rootpw ` + rootPassword + `
access to attrs=userPassword by * auth
access to * by dn.exact="` + BindDN + `" read by * auth
overlay memberof
overlay ppolicy
ppolicy_default "cn=policy,` + Suffix + `"
`

// A Directory is a slapd that runs until the test ends.
type Directory struct {
	*gatetest.Process        // Stderr lists the operations
	URL, TLSURL       string // ldap:// and ldaps://
	CAFile            string

	t             testing.TB
	program, file string
	addresses     [2]string
}

// Start runs a directory without users or groups.
func Start(t testing.TB) *Directory {
	t.Helper()
	d := &Directory{t: t, program: must.Program(t, "slapd", "slapd"), addresses: [2]string{gatetest.FreeAddress(t), gatetest.FreeAddress(t)}}
	cert := gatetest.NewCertificate(t)
	d.URL, d.TLSURL, d.CAFile = "ldap://"+d.addresses[0], "ldaps://"+d.addresses[1], cert.CertFile
	d.file = gatetest.WriteFile(t, "slapd.conf", fmt.Sprintf(configuration, cert.CertFile, cert.KeyFile, t.TempDir()))
	d.Resume()
	d.add(Suffix, attributes{"objectClass": {"domain"}})
	d.add("cn=policy,"+Suffix, attributes{"objectClass": {"device", "pwdPolicy"}, "pwdAttribute": {"userPassword"}, "pwdLockout": {"TRUE"}})
	d.add(People, attributes{"objectClass": {"organizationalUnit"}})
	d.add(Groups, attributes{"objectClass": {"organizationalUnit"}})
	d.add(BindDN, attributes{"objectClass": {"device", "simpleSecurityObject"}, "userPassword": {BindPassword}})
	return d
}

// Resume starts a stopped directory again, with its data and addresses.
func (d *Directory) Resume() {
	d.t.Helper()
	d.Process = gatetest.Run(d.t, nil, d.program, "-d", "stats", "-f", d.file, "-h", d.URL+" "+d.TLSURL)
	for _, address := range d.addresses {
		d.AwaitPort(address)
	}
}

// AddUser adds a person under People and returns their DN.
func (d *Directory) AddUser(cn string, uids ...string) string {
	d.t.Helper()
	return d.add("cn="+goldap.EscapeDN(cn)+","+People, attributes{
		"objectClass": {"inetOrgPerson", "extensibleObject"}, "sn": {cn}, "uid": uids, "userPassword": {Password},
	})
}

// AddGroup adds a group under parent and returns its DN.
func (d *Directory) AddGroup(cn, parent string, members ...string) string {
	d.t.Helper()
	return d.add("cn="+goldap.EscapeDN(cn)+","+parent, attributes{"objectClass": {"groupOfNames"}, "member": members})
}

// Set replaces the values of an attribute.
func (d *Directory) Set(dn, attribute string, values ...string) {
	d.t.Helper()
	request := goldap.NewModifyRequest(dn, nil)
	request.Replace(attribute, values)
	d.asRoot(func(conn *goldap.Conn) error { return conn.Modify(request) })
}

// Delete removes an entry.
func (d *Directory) Delete(dn string) {
	d.t.Helper()
	d.asRoot(func(conn *goldap.Conn) error { return conn.Del(goldap.NewDelRequest(dn, nil)) })
}

type attributes map[string][]string

func (d *Directory) add(dn string, entry attributes) string {
	d.t.Helper()
	request := goldap.NewAddRequest(dn, nil)
	for name, values := range entry {
		request.Attribute(name, values)
	}
	d.asRoot(func(conn *goldap.Conn) error { return conn.Add(request) })
	return dn
}

func (d *Directory) asRoot(change func(*goldap.Conn) error) {
	d.t.Helper()
	conn := must.Get(goldap.DialURL(d.URL))(d.t)
	defer conn.Close()
	must.Do(d.t, conn.Bind(rootDN, rootPassword))
	must.Do(d.t, change(conn))
}
