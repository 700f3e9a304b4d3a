using System.Globalization;
using System.Numerics;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Reads and writes <see cref="SolveOptions"/> by the rules of configuration, without the callbacks. It is public for source-generated serialisers.</summary>
public sealed class SolveOptionsConverter : JsonConverter<SolveOptions>
{
    // In the order in which they are read.
    private static readonly string[] Keys =
        ["Method", "Auto", "Penalty", "Hessian", "MaxTime", "MaxEvaluations", "MaxResponses", "Target", "Seed", "Workers", "Checkpoint", "Record", "Reuse"];

    /// <inheritdoc/>
    public override SolveOptions Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var given = JsonNode.Parse(ref reader);
        return MethodJson.Parsed(() =>
        {
            var read = new SolveOptions();
            foreach (var (key, value) in MethodJson.Entries(given, Keys, "the options").OrderBy(entry => Array.IndexOf(Keys, entry.Key)))
            {
                Take(read, key, value);
            }

            return read;
        });
    }

    /// <inheritdoc/>
    public override void Write(Utf8JsonWriter writer, SolveOptions value, JsonSerializerOptions options)
    {
        ArgumentNullException.ThrowIfNull(value);
        ArgumentNullException.ThrowIfNull(options);
        var node = new JsonObject
        {
            ["Method"] = MethodJson.ToNode(value.Method, options),
            ["MaxEvaluations"] = value.MaxEvaluations,
            ["MaxResponses"] = value.MaxResponses,
            ["Target"] = value.Target,
            ["MaxTime"] = value.TimeLimit?.ToString("c"),
            ["Seed"] = value.Seed,
            ["Workers"] = value.Workers,
            ["Checkpoint"] = value.Checkpoint,
            ["Record"] = value.Record,
            ["Reuse"] = value.Reuse,
        };
        MethodJson.Renamed(node, options).WriteTo(writer, options);
    }

    private static void Take(SolveOptions read, string key, JsonNode value)
    {
        T Number<T>()
            where T : INumber<T> => T.TryParse(value.ToString(), NumberStyles.Float, CultureInfo.InvariantCulture, out var number)
                ? number
                : throw new FormatException($"{key} is {value.ToJsonString()}, but must be a {(typeof(T) == typeof(double) ? "" : "whole ")}number.");
        string Path() => value.GetValueKind() == JsonValueKind.String ? value.ToString() : throw new FormatException($"{key} must be the name of a file.");
        Action take = key switch
        {
            "MaxEvaluations" => () => read.MaxEvaluations = Number<long>(),
            "MaxResponses" => () => read.MaxResponses = Number<long>(),
            "Target" => () => read.Target = Number<double>(),
            "Seed" => () => read.Seed = Number<int>(),
            "Workers" => () => read.Workers = Number<int>(),
            "Checkpoint" => () => read.Checkpoint = Path(),
            "Record" => () => read.Record = Path(),
            "Reuse" => () => read.Reuse = Path(),
            _ => () => read.Read(key, value),
        };
        take();
    }
}
