using System.ComponentModel;
using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Reads a schedule from the text that configuration holds.</summary>
internal sealed class ScheduleText : TypeConverter
{
    public override bool CanConvertFrom(ITypeDescriptorContext? context, Type sourceType) => sourceType == typeof(string);

    public override object? ConvertFrom(ITypeDescriptorContext? context, CultureInfo? culture, object value) =>
        value is string text ? Schedule.Parse(text) : base.ConvertFrom(context, culture, value);
}

/// <summary>A number, or the text of a power.</summary>
internal sealed class ScheduleJson : JsonConverter<Schedule>
{
    public override Schedule Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var text = JsonElement.ParseValue(ref reader).ToString();
        return MethodJson.Parsed(() => Schedule.Parse(text));
    }

    public override void Write(Utf8JsonWriter writer, Schedule value, JsonSerializerOptions options)
    {
        if (double.TryParse(value.ToString(), CultureInfo.InvariantCulture, out var constant) && double.IsFinite(constant))
        {
            writer.WriteNumberValue(constant);
        }
        else
        {
            writer.WriteStringValue(value.ToString());
        }
    }
}
