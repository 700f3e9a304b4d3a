using System.Text.Json;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Which run a checkpoint belongs to.</summary>
internal sealed record RunHeader(IReadOnlyDictionary<string, string> Problem, string Method, int Seed);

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

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase,
    Converters = [typeof(FiniteOrNull), typeof(CamelCase<StopReason>), typeof(CamelCase<NoiseKind>), typeof(CamelCase<Level>)])]
[JsonSerializable(typeof(BilevelResult))]
[JsonSerializable(typeof(HistoryPoint))]
[JsonSerializable(typeof(RunHeader))]
[JsonSerializable(typeof(Leg))]
[JsonSerializable(typeof(BudgetChange))]
internal sealed partial class StoredJson : JsonSerializerContext;

internal sealed class CamelCase<T>() : JsonStringEnumConverter<T>(JsonNamingPolicy.CamelCase)
    where T : struct, Enum;

/// <summary>JSON has no NaN or infinity.</summary>
internal sealed class FiniteOrNull : JsonConverter<double>
{
    public override bool HandleNull => true;

    public override double Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        reader.TokenType == JsonTokenType.Null ? double.NaN : reader.GetDouble();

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
