using System.ComponentModel;
using System.Text.Json.Nodes;
using Microsoft.Extensions.Configuration;

namespace Zbo;

// The binder that trimmed and file-based apps generate skips init-only properties and type converters without a word, and
// every binder reads 600 as 600 days. So plain options have setters, and the others are handed their sections to read.
public sealed partial record SolveOptions
{
    private MethodSections sections = new();

    /// <summary>For the configuration binder alone.</summary>
    /// <remarks>It stands first, since binders go in order and a method's name decides between the sections.</remarks>
    [ConfigurationKeyName(nameof(Method))]
    [EditorBrowsable(EditorBrowsableState.Never)]
    public IConfigurationSection? MethodSection { get => null; set => Read(nameof(Method), NodeOf(value)); }

    /// <summary>For the configuration binder alone.</summary>
    [ConfigurationKeyName("Auto")]
    [EditorBrowsable(EditorBrowsableState.Never)]
    public IConfigurationSection? AutoSection { get => null; set => Read("Auto", NodeOf(value)); }

    /// <summary>For the configuration binder alone.</summary>
    [ConfigurationKeyName("Penalty")]
    [EditorBrowsable(EditorBrowsableState.Never)]
    public IConfigurationSection? PenaltySection { get => null; set => Read("Penalty", NodeOf(value)); }

    /// <summary>For the configuration binder alone.</summary>
    [ConfigurationKeyName("Hessian")]
    [EditorBrowsable(EditorBrowsableState.Never)]
    public IConfigurationSection? HessianSection { get => null; set => Read("Hessian", NodeOf(value)); }

    /// <summary>For the configuration binder alone.</summary>
    [ConfigurationKeyName(nameof(MaxTime))]
    [EditorBrowsable(EditorBrowsableState.Never)]
    public IConfigurationSection? MaxTimeSection { get => null; set => Read(nameof(MaxTime), NodeOf(value)); }

    /// <summary>Takes the value of one of those keys, from configuration or from JSON. One that is null or empty changes nothing.</summary>
    /// <exception cref="FormatException">The value is wrong.</exception>
    internal void Read(string key, JsonNode? value)
    {
        if (value is null or JsonObject { Count: 0 } || value.ToString() is "")
        {
            return;
        }

        if (key == nameof(MaxTime))
        {
            maxTime = TimeText.Parse(value.ToString());
            return;
        }

        sections = key == nameof(Method) ? sections.Naming(value, Method) : sections.With(key, value, Method);
        Method = sections.Chosen;
    }

    // One source may give a key a value and a later one children, or the other way round. The value then names the method.
    private static JsonNode? NodeOf(IConfigurationSection? section)
    {
        var children = section?.GetChildren().Select(child => KeyValuePair.Create(child.Key, NodeOf(child))).Where(child => child.Value is not null).ToList() ?? [];
        var own = section?.Value is { Length: > 0 } text ? JsonValue.Create(text) : null;
        if (children.Count == 0)
        {
            return own;
        }

        var node = new JsonObject(children, new JsonNodeOptions { PropertyNameCaseInsensitive = true });
        if (own is not null)
        {
            node[nameof(BilevelMethod.Name)] = own;
        }

        return node;
    }
}
