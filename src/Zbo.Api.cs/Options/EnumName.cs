using System.Text.Json;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>An enum that is written as its name, and read from its name or its number. A number that names nothing is refused.</summary>
internal sealed class EnumName<T> : JsonConverter<T>
    where T : struct, Enum
{
    public override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var text = JsonElement.ParseValue(ref reader).ToString();
        return MethodJson.Parsed(() => Enum.TryParse<T>(text.Replace("-", ""), ignoreCase: true, out var named) && Enum.IsDefined(named)
            ? named
            : throw new FormatException($"Write one of {string.Join(", ", Enum.GetNames<T>())}."));
    }

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) => writer.WriteStringValue(value.ToString());
}
