package textfile

import (
	"encoding/pem"
	"strings"
)

// PEM returns the first block of a text, or nil. Its lines may be indented, as
// they are after a trip through a YAML file or a mail.
func PEM(text string) *pem.Block {
	var clean strings.Builder
	for line := range strings.Lines(strings.TrimPrefix(text, "\ufeff")) {
		if line = strings.TrimSpace(line); line != "" {
			clean.WriteString(line + "\n")
		}
	}
	block, _ := pem.Decode([]byte(clean.String()))
	return block
}
