using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Which run a checkpoint belongs to.</summary>
internal sealed record RunHeader(IReadOnlyDictionary<string, string> Problem, string Method, int Seed)
{
    /// <summary>In words, how a run that is wanted differs from this stored one.</summary>
    public List<string> Differences(RunHeader wanted)
    {
        var (then, now) = (Settings(), wanted.Settings());
        var parts = Differing(Problem, wanted.Problem).ToList();

        // Two methods have no parameters to compare.
        var settings = Differing(then, now).Where(name => (then["method"] == now["method"] && !WasDefault(name, then, now)) || name is "method" or "seed");
        return
        [
            .. parts.Count == 0 ? [] : new[] { $"the problem differs in its {string.Join(", ", parts)}" },
            .. settings.Select(name => $"its {name} was {then.GetValueOrDefault(name, "the default")}, and is now {now.GetValueOrDefault(name, "the default")}"),
        ];
    }

    /// <summary>Whether a parameter that is now left out has the value that releases before 0.4.0 stored for one that was left out.</summary>
    private static bool WasDefault(string name, Dictionary<string, string> then, Dictionary<string, string> now) =>
        now["method"] is "penalty" or "hessian" && !now.ContainsKey(name)
        && (then[name] == Core.Parameter.unmeasured(name).ToString(CultureInfo.InvariantCulture) || (name, then[name], now.GetValueOrDefault("BatchSize")) is ("OuterStep", "0.001", "1"));

    private static IEnumerable<string> Differing(IReadOnlyDictionary<string, string> a, IReadOnlyDictionary<string, string> b) =>
        a.Keys.Union(b.Keys).Where(key => a.GetValueOrDefault(key) != b.GetValueOrDefault(key));

    /// <summary>The seed, and the words of the method's signature: its name, and then Name=value for each parameter.</summary>
    private Dictionary<string, string> Settings()
    {
        var words = Method.Split(' ');
        Dictionary<string, string> settings = new() { ["seed"] = $"{Seed}", ["method"] = string.Join(' ', words.Where(word => !word.Contains('='))) };
        foreach (var pair in words.Where(word => word.Contains('=')).Select(word => word.Split('=', 2)))
        {
            settings[pair[0]] = pair[1];
        }

        return settings;
    }
}

/// <summary>A stretch of a run that one revision of the method made from one start. Null starts are the problem's.</summary>
internal sealed record Leg(
    int Revision, long Budget, IReadOnlyList<double>? X, IReadOnlyList<double>? Y, long UpperEvaluations, long LowerEvaluations, long FailedEvaluations, int Iterations,
    long Responses = 0, long? MaxResponses = null, double? Target = null)
{
    [JsonIgnore]
    public long Spent => UpperEvaluations + LowerEvaluations;
}

/// <summary>The leg's limits changed after this many of its evaluations, when it held so many more of an unfinished batch.</summary>
internal sealed record BudgetChange(long At, long Budget, long Held = 0, long? MaxResponses = null, double? Target = null);

/// <summary>What an answer's record holds beside the result.</summary>
internal sealed record StoredTime(double? Seconds);

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase,
    PropertyNameCaseInsensitive = true,
    Converters = [typeof(FiniteOrNull), typeof(CamelCase<StopReason>), typeof(CamelCase<NoiseKind>), typeof(CamelCase<Level>), typeof(CamelCase<CheckFinding>)])]
[JsonSerializable(typeof(BilevelResult))]
[JsonSerializable(typeof(HistoryPoint))]
[JsonSerializable(typeof(RunHeader))]
[JsonSerializable(typeof(Leg))]
[JsonSerializable(typeof(BudgetChange))]
[JsonSerializable(typeof(StoredTime))]
internal sealed partial class StoredJson : JsonSerializerContext
{
    /// <summary>Lets a caller's serialiser write NaN and infinity, as strings, and read them back.</summary>
    public const JsonNumberHandling AnyNumber = JsonNumberHandling.AllowNamedFloatingPointLiterals | JsonNumberHandling.AllowReadingFromString;
}

internal sealed class CamelCase<T>() : JsonStringEnumConverter<T>(JsonNamingPolicy.CamelCase)
    where T : struct, Enum;

/// <summary>JSON has no NaN or infinity.</summary>
internal sealed class FiniteOrNull : JsonConverter<double>
{
    public override bool HandleNull => true;

    public override double Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        reader.TokenType == JsonTokenType.Null ? double.NaN
        : reader.TokenType == JsonTokenType.String && double.TryParse(reader.GetString(), CultureInfo.InvariantCulture, out var named) ? named
        : reader.GetDouble();

    public override void Write(Utf8JsonWriter writer, double value, JsonSerializerOptions options)
    {
        if (double.IsFinite(value))
        {
            writer.WriteNumberValue(value);
        }
        else
        {
            writer.WriteNullValue();
        }
    }
}
