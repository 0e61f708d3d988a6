package settings

import (
	"cmp"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Print writes the settings as YAML, without secrets or the values of env
// entries. With origins, a comment says where each value came from.
func (s *Settings) Print(w io.Writer, origins bool) error {
	root := s.encode(reflect.ValueOf(s).Elem(), "", origins)
	root.HeadComment = "secret: none"
	if s.secret != "" {
		root.HeadComment = fmt.Sprintf("secret: set, with %d more accepted", len(s.accepted))
	}
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return err
	}
	return encoder.Close()
}

func (s *Settings) encode(v reflect.Value, key string, origins bool) *yaml.Node {
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.Struct:
		return s.encodeStruct(v, key, origins)
	case reflect.Slice:
		n := &yaml.Node{Kind: yaml.SequenceNode}
		if v.Type().Elem().Kind() != reflect.Struct || v.Len() == 0 {
			n.Style = yaml.FlowStyle
		}
		for i := range v.Len() {
			item := s.encode(v.Index(i), fmt.Sprintf("%s[%d]", key, i), origins)
			if name, _, _ := strings.Cut(item.Value, "="); strings.HasSuffix(key, ".env") {
				item.Value = name + "=(hidden)"
			}
			n.Content = append(n.Content, item)
		}
		return n
	case reflect.String:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: strings.ToValidUTF8(v.String(), "?")}
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(v.Interface())}
}

func (s *Settings) encodeStruct(v reflect.Value, prefix string, origins bool) *yaml.Node {
	n, fields, names := &yaml.Node{Kind: yaml.MappingNode}, keysOf(v.Type()), sortedKeys(v.Type())
	slices.SortFunc(names, func(a, b string) int { return slices.Compare(fields[a], fields[b]) })
	for _, name := range names {
		key, field := strings.TrimPrefix(prefix+"."+name, "."), v.FieldByIndex(fields[name])
		if strings.Contains(key, "[") && field.IsZero() && !s.IsSet(key) {
			continue
		}
		value := s.encode(field, key, origins)
		if origins && (value.Kind == yaml.ScalarNode || value.Style == yaml.FlowStyle) {
			value.LineComment = cmp.Or(strings.TrimSuffix(s.origins[key].name, ": "+key), "default")
		}
		n.Content = append(n.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: name}, value)
	}
	return n
}
