package web

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// maxLogoSize is small because the logo travels inside every page.
const maxLogoSize = 256 << 10

// A Logo is the image at the top of the pages. The zero Logo is a keyhole.
type Logo struct{ url string }

// NewLogo takes an SVG, PNG, JPEG, GIF, WebP or ICO file of up to 256 KiB. It is
// shown with <img>, in which an SVG's scripts do not run.
func NewLogo(image []byte) (Logo, error) {
	if len(image) > maxLogoSize {
		return Logo{}, fmt.Errorf("the image is larger than %d KiB", maxLogoSize>>10)
	}
	kind := http.DetectContentType(image)
	if strings.HasPrefix(kind, "text/") && bytes.Contains(image, []byte("<svg")) {
		kind = "image/svg+xml"
	}
	if !strings.HasPrefix(kind, "image/") {
		return Logo{}, errors.New("the file is not an SVG, PNG, JPEG, GIF, WebP or ICO image")
	}
	return Logo{"data:" + kind + ";base64," + base64.StdEncoding.EncodeToString(image)}, nil
}
