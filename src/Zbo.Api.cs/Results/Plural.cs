using System.Globalization;

namespace Zbo;

/// <summary>Counts in messages, with the noun in the right number.</summary>
internal static class Plural
{
    public static string Of(long count, string one, string? many = null) =>
        string.Create(CultureInfo.InvariantCulture, $"{count:N0} {(count == 1 ? one : many ?? one + "s")}");
}
