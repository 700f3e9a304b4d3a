namespace Zbo.Files;

/// <summary>The user's input is wrong. The message says how.</summary>
internal sealed class InputException(string message) : ArgumentException(message);
