using System.CommandLine;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Zbo.Cluster;

namespace Zbo.Cli;

/// <summary>The options by which a solver and its workers trust each other.</summary>
internal static class ClusterOptions
{
    private static readonly Option<string?> Certificate = new("--certificate") { Description = "This side's certificate for mutual TLS, as PEM.", HelpName = "file" };
    private static readonly Option<string?> Key = new("--key") { Description = "Its private key, if that is in another file.", HelpName = "file" };
    private static readonly Option<string?> Authority = new("--authority") { Description = "The certificate that must have signed the other side's, as PEM.", HelpName = "file" };
    private static readonly Option<bool> Trusted = new("--trusted-network") { Description = "Allow an address beyond loopback without TLS." };

    public static Command AddTo(Command command)
    {
        foreach (var option in new Option[] { Certificate, Key, Authority, Trusted })
        {
            command.Options.Add(option);
        }

        return command;
    }

    public static ClusterSettings Read(ParseResult given, string address)
    {
        try
        {
            return new(address)
            {
                Certificate = given.GetValue(Certificate) is { } own ? WithUsableKey(X509Certificate2.CreateFromPemFile(own, given.GetValue(Key))) : null,
                Authority = given.GetValue(Authority) is { } signer ? X509CertificateLoader.LoadCertificateFromFile(signer) : null,
                Intermediates = [.. AfterFirst(given.GetValue(Certificate)), .. AfterFirst(given.GetValue(Authority))],
                IsNetworkTrusted = given.GetValue(Trusted),
                Log = Terminal.Say,
            };
        }
        catch (Exception error) when (error is CryptographicException or IOException or UnauthorizedAccessException)
        {
            throw new InputException($"A certificate or key cannot be read: {error.Message}");
        }
    }

    /// <summary>The further certificates of a chain in a PEM file.</summary>
    private static IEnumerable<X509Certificate2> AfterFirst(string? path)
    {
        X509Certificate2Collection all = [];
        all.ImportFromPem(path is null ? "" : File.ReadAllText(path));
        return all.Skip(1);
    }

    // Windows cannot use a key that was loaded from PEM for TLS.
    private static X509Certificate2 WithUsableKey(X509Certificate2 certificate) =>
        OperatingSystem.IsWindows() ? X509CertificateLoader.LoadPkcs12(certificate.Export(X509ContentType.Pkcs12), null) : certificate;
}
