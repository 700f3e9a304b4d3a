using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>A method as its name, or as an object of its name and its parameters. It needs no reflection, so it works in a trimmed app.</summary>
internal sealed class MethodJson : JsonConverter<BilevelMethod>
{
    private const string NameKey = nameof(BilevelMethod.Name);

    public static BilevelMethod Named(string name) => name.Trim().ToLowerInvariant() switch
    {
        "auto" => new AutoMethod(),
        "penalty" => new PenaltyMethod(),
        "hessian" => new HessianMethod(),
        _ => throw new FormatException($"'{name}' is no method. Write auto, penalty or hessian."),
    };

    /// <summary>The method that a value names. An object without a name is of the <paramref name="usual"/> one.</summary>
    public static string NameIn(JsonNode value, BilevelMethod usual) =>
        Named((value is JsonObject entries ? entries.FirstOrDefault(entry => IsSame(entry.Key, NameKey)).Value : value)?.ToString() ?? usual.Name).Name;

    /// <summary>The method with some parameters changed.</summary>
    /// <exception cref="FormatException">A key is unknown, or a value is wrong.</exception>
    public static BilevelMethod With(BilevelMethod method, JsonNode parameters)
    {
        var (type, node) = (MethodContext.Default.GetTypeInfo(method.GetType())!, Parameters(method));
        foreach (var (key, value) in Entries(parameters, [.. node.Select(entry => entry.Key)], $"the {method.Name} method"))
        {
            if (key == NameKey && !IsSame(value.ToString(), method.Name))
            {
                throw new FormatException($"The section of the {method.Name} method has '{value}' as its name. To choose a method, use the key Method.");
            }

            node[key] = value.DeepClone();
            try
            {
                method = (BilevelMethod)node.Deserialize(type)!;
            }
            catch (JsonException error)
            {
                throw new FormatException($"{key} of the {method.Name} method cannot be {value.ToJsonString()}. {(error.InnerException as FormatException)?.Message}".TrimEnd(), error);
            }
        }

        return method;
    }

    /// <summary>An object's entries that are not null, under the known keys that they are but for case and the signs between words.</summary>
    /// <exception cref="FormatException">The value is no object, or has another key.</exception>
    public static IEnumerable<(string Key, JsonNode Value)> Entries(JsonNode? value, string[] keys, string owner) =>
        from entry in value as JsonObject ?? throw new FormatException($"The keys of {owner} must come in an object or a section, and not as {value?.ToJsonString()}.")
        where entry.Value is not null
        select (keys.FirstOrDefault(key => IsSame(entry.Key, key)) ?? throw new FormatException($"'{entry.Key}' is no key of {owner}. The keys are {string.Join(", ", keys)}."), entry.Value);

    public static JsonNode? ToNode(BilevelMethod? method, JsonSerializerOptions options) => method is null or OwnMethod ? method?.Name : Renamed(Parameters(method), options);

    /// <summary>An object with its keys as the caller's serialiser names properties.</summary>
    public static JsonObject Renamed(JsonObject node, JsonSerializerOptions options) =>
        new(node.Select(entry => KeyValuePair.Create(options.PropertyNamingPolicy?.ConvertName(entry.Key) ?? entry.Key, entry.Value?.DeepClone())));

    /// <summary>Reads something, and fails as a serialiser is expected to.</summary>
    public static T Parsed<T>(Func<T> parse)
    {
        try
        {
            return parse();
        }
        catch (FormatException error)
        {
            throw new JsonException(error.Message, error);
        }
    }

    public override BilevelMethod Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var given = JsonNode.Parse(ref reader)!;
        return Parsed(() => new MethodSections().Naming(given, new AutoMethod()).Chosen);
    }

    public override void Write(Utf8JsonWriter writer, BilevelMethod value, JsonSerializerOptions options) => ToNode(value, options)!.WriteTo(writer, options);

    private static JsonObject Parameters(BilevelMethod method) => JsonSerializer.SerializeToNode(method, MethodContext.Default.GetTypeInfo(method.GetType())!)!.AsObject();

    private static bool IsSame(string written, string key) => written.Replace("_", "").Replace("-", "").Equals(key, StringComparison.OrdinalIgnoreCase);
}

[JsonSourceGenerationOptions(NumberHandling = JsonNumberHandling.AllowReadingFromString)]
[JsonSerializable(typeof(AutoMethod))]
[JsonSerializable(typeof(PenaltyMethod))]
[JsonSerializable(typeof(HessianMethod))]
internal sealed partial class MethodContext : JsonSerializerContext;
