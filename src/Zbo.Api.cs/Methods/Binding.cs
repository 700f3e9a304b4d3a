using System.ComponentModel;
using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Zbo;

/// <summary>Reads a value from the text that configuration holds.</summary>
internal abstract class TextConverter(Func<string, object> parse) : TypeConverter
{
    public override bool CanConvertFrom(ITypeDescriptorContext? context, Type sourceType) => sourceType == typeof(string);

    public override object? ConvertFrom(ITypeDescriptorContext? context, CultureInfo? culture, object value) =>
        value is string text ? parse(text) : base.ConvertFrom(context, culture, value);
}

internal sealed class ScheduleText() : TextConverter(Schedule.Parse);

internal sealed class MethodText() : TextConverter(Named)
{
    public static BilevelMethod Named(string name) => name.ToLowerInvariant() switch
    {
        "auto" => new AutoMethod(),
        "penalty" => new PenaltyMethod(),
        "hessian" => new HessianMethod(),
        _ => throw new FormatException($"'{name}' is no method. Write auto, penalty or hessian."),
    };
}

/// <summary>A number, or the text of a power.</summary>
internal sealed class ScheduleJson : JsonConverter<Schedule>
{
    public override Schedule Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        reader.TokenType == JsonTokenType.Number ? reader.GetDouble() : MethodJson.Parsed(Schedule.Parse, reader.GetString()!);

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

/// <summary>A method's name, or an object of its name and its parameters.</summary>
internal sealed class MethodJson : JsonConverter<BilevelMethod>
{
    public static T Parsed<T>(Func<string, T> parse, string text)
    {
        try
        {
            return parse(text);
        }
        catch (FormatException error)
        {
            throw new JsonException(error.Message, error);
        }
    }

    public override BilevelMethod? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        if (reader.TokenType == JsonTokenType.String)
        {
            return Parsed(MethodText.Named, reader.GetString()!);
        }

        var given = JsonElement.ParseValue(ref reader);
        var name = given.EnumerateObject().Where(field => field.Name is "Name" or "name").Select(field => field.Value.GetString()).FirstOrDefault();
        var type = Parsed(MethodText.Named, name ?? "auto").GetType();

        // A parameter of another method, or a misspelt one, must not pass in silence.
        return (BilevelMethod?)given.Deserialize(type, new JsonSerializerOptions(options) { UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow, PropertyNameCaseInsensitive = true });
    }

    public override void Write(Utf8JsonWriter writer, BilevelMethod value, JsonSerializerOptions options) =>
        JsonSerializer.Serialize<object>(writer, value is OwnMethod ? value.Name : value, options);
}

/// <summary>An enum that is read from its name as well as its number, and written as the caller's options say.</summary>
internal sealed class NameOrNumber<T> : JsonConverter<T>
    where T : struct, Enum
{
    public override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        reader.TokenType == JsonTokenType.String && Enum.TryParse<T>(reader.GetString(), ignoreCase: true, out var named) ? named : JsonSerializer.Deserialize<T>(ref reader, options);

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) => JsonSerializer.Serialize(writer, value, options);
}
