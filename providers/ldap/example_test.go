package ldap_test

import (
	"fmt"
	"log"

	"github.com/dashauth/dashauth/providers/ldap"
)

func ExampleNew() {
	directory, err := ldap.New(ldap.Config{
		URL:         "ldaps://ldap.example.org",
		BaseDN:      "ou=people,dc=example,dc=org",
		GroupBaseDN: "ou=groups,dc=example,dc=org",
	})
	if err != nil {
		log.Fatal(err)
	}
	// Put it in dashboardauth.Config.Providers, after any local users.
	fmt.Println(directory.Name())
	// Output: ldap
}
