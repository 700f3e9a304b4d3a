using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using Orleans.Connections.Security;

namespace Zbo.Cluster;

/// <summary>Where the solver listens, and how the two sides trust each other.</summary>
/// <param name="Address">HOST:PORT. Any host but loopback needs a certificate and an authority, or a trusted network.</param>
public sealed record ClusterSettings(string Address)
{
    internal const string ClusterName = "zbo";

    /// <summary>This side's certificate, with its private key, for mutual TLS.</summary>
    public X509Certificate2? Certificate { get; init; }

    /// <summary>The authority that must have signed the other side's certificate. Use one made for this purpose alone.</summary>
    public X509Certificate2? Authority { get; init; }

    /// <summary>Allows plain traffic beyond loopback. Anyone who can reach the port can then read points and send values.</summary>
    public bool IsNetworkTrusted { get; init; }

    /// <summary>How long a worker waits for a solver that is not there. By default an hour.</summary>
    public TimeSpan Patience { get; init; } = TimeSpan.FromHours(1);

    /// <summary>Told when workers join, leave or are refused, and when a worker waits.</summary>
    public Action<string>? Log { get; init; }

    /// <summary>The endpoint, once the settings have been found safe.</summary>
    internal IPEndPoint Resolve()
    {
        if ((Certificate is null) != (Authority is null) || Certificate is { HasPrivateKey: false })
        {
            throw new ArgumentException("Mutual TLS needs both an authority and a certificate with its private key.");
        }

        var colon = Address.LastIndexOf(':');
        if (colon < 1 || !ushort.TryParse(Address.AsSpan(colon + 1), out var port) || port == 0)
        {
            throw new ArgumentException($"'{Address}' is not HOST:PORT.");
        }

        var host = Lookup(Address[..colon].Trim('[', ']'));
        return IPAddress.IsLoopback(host) || Certificate is not null || IsNetworkTrusted
            ? new IPEndPoint(host, port)
            : throw new ArgumentException($"{Address} is not a loopback address, so it needs mutual TLS, or the setting that the network is trusted.");
    }

    internal void Secure(TlsOptions tls)
    {
        tls.LocalCertificate = Certificate;
        (tls.ClientCertificateMode, tls.RemoteCertificateMode) = (RemoteCertificateMode.RequireCertificate, RemoteCertificateMode.RequireCertificate);

        // The authority is the whole of the trust: machines of a batch cluster have no names known in advance.
        tls.RemoteCertificateValidation = (certificate, _, _) => IsSignedByAuthority(certificate);
        tls.OnAuthenticateAsClient = (_, client) => client.TargetHost = ClusterName;
    }

    private static IPAddress Lookup(string host)
    {
        try
        {
            return IPAddress.TryParse(host, out var address) ? address : Dns.GetHostAddresses(host).OrderBy(found => found.AddressFamily).First();
        }
        catch (SocketException error)
        {
            throw new ArgumentException($"The host '{host}' is not known: {error.Message}", error);
        }
    }

    private bool IsSignedByAuthority(X509Certificate2 certificate)
    {
        using var chain = new X509Chain();
        chain.ChainPolicy.TrustMode = X509ChainTrustMode.CustomRootTrust;
        chain.ChainPolicy.CustomTrustStore.Add(Authority!);
        (chain.ChainPolicy.RevocationMode, chain.ChainPolicy.DisableCertificateDownloads) = (X509RevocationMode.NoCheck, true);
        var isSigned = chain.Build(certificate);
        if (!isSigned)
        {
            Log?.Invoke("Refused a certificate that the authority did not sign, or that has expired.");
        }

        return isSigned;
    }
}
