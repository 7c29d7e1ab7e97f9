package libvirt

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"huddle/hwmodel"
)

const (
	// namespace ends in the version of the format.
	namespace       = namespacePrefix + "1"
	namespacePrefix = "urn:huddle:"
	novaNamespace   = "http://openstack.org/xmlns/libvirt/nova/"
	// maxMetadata bounds the text that one VM's metadata can add to each report.
	maxMetadata = 4096
)

// element is any XML element.
type element struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []element  `xml:",any"`
}

func (e element) attr(name string) string {
	for _, attr := range e.Attrs {
		if attr.Name.Local == name {
			return attr.Value
		}
	}
	return ""
}

func (e element) child(name string) element {
	for _, child := range e.Children {
		if child.XMLName.Local == name {
			return child
		}
	}
	return element{}
}

func (e element) size() int {
	size := len(e.XMLName.Local) + len(strings.TrimSpace(e.Text))
	for _, child := range e.Children {
		size += child.size()
	}
	return size
}

// checkShape refuses what would otherwise be ignored, since a rule that is ignored is broken.
func (e element) checkShape(takesText bool, attrs ...string) error {
	for _, attr := range e.Attrs {
		if attr.Name.Space != "xmlns" && attr.Name.Local != "xmlns" && !slices.Contains(attrs, attr.Name.Local) {
			return fmt.Errorf("<%s> takes no attribute %.40q", e.XMLName.Local, attr.Name.Local)
		}
	}
	switch hasText := strings.TrimSpace(e.Text) != ""; {
	case takesText && (!hasText || len(e.Children) > 0):
		return fmt.Errorf("<%s> must hold a name and nothing else", e.XMLName.Local)
	case !takesText && hasText:
		return fmt.Errorf("<%s> takes elements, not text", e.XMLName.Local)
	}
	return nil
}

func (d *description) applyMetadata(notes []element) {
	for _, note := range notes {
		if strings.HasPrefix(note.XMLName.Space, namespacePrefix) {
			for _, err := range d.applyPlacement(note) {
				d.bar("its Huddle metadata is wrong: %v", err)
			}
		}
	}
	for _, note := range notes {
		project := note.child("owner").child("project").attr("uuid")
		if d.Tenant == "" && project != "" && strings.HasPrefix(note.XMLName.Space, novaNamespace) {
			d.Tenant = fmt.Sprintf("openstack-%.64s", project)
		}
	}
}

// applyPlacement keeps all that it can read: the tenant and the sound rules still protect other VMs.
func (d *description) applyPlacement(note element) (faults []error) {
	switch {
	case note.XMLName.Space != namespace || note.XMLName.Local != "placement":
		return []error{fmt.Errorf("this release reads only <placement> in the namespace %s", namespace)}
	case note.size() > maxMetadata:
		return []error{fmt.Errorf("it is longer than %d bytes", maxMetadata)}
	}
	faults = append(faults, note.checkShape(false))
	for _, child := range note.Children {
		switch name := child.XMLName.Local; {
		case name == "tenant" && d.Tenant == "":
			d.Tenant, faults = strings.TrimSpace(child.Text), append(faults, child.checkShape(true))
		case name == "rule":
			rule, err := readRule(child)
			if faults = append(faults, err); err == nil {
				d.Rules = append(d.Rules, rule)
			}
		default:
			faults = append(faults, fmt.Errorf("<placement> takes one <tenant> and any <rule>, not this <%.40s>", name))
		}
	}
	return slices.DeleteFunc(faults, func(err error) bool { return err == nil })
}

func readRule(e element) (hwmodel.Rule, error) {
	rule := hwmodel.Rule{Kind: hwmodel.RuleKind(fmt.Sprintf("%.40s", e.attr("kind")))}
	if err := e.checkShape(false, "kind"); err != nil {
		return rule, err
	}
	for _, child := range e.Children {
		switch pattern := hwmodel.Pattern(strings.TrimSpace(child.Text)); child.XMLName.Local {
		case "vm":
			rule.VMs = append(rule.VMs, pattern)
		case "host":
			rule.Hosts = append(rule.Hosts, pattern)
		default:
			return rule, fmt.Errorf("<rule> takes <vm> and <host>, not <%.40s>", child.XMLName.Local)
		}
		if err := child.checkShape(true); err != nil {
			return rule, err
		}
	}
	_, err := rule.Validate(true)
	return rule, err
}
