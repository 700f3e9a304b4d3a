using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;

namespace Zbo.Cluster;

/// <summary>Where the solver listens, and how the two sides trust each other.</summary>
/// <param name="Address">HOST:PORT. Any host but loopback needs a certificate and an authority, or a trusted network.</param>
public sealed record ClusterSettings(string Address)
{
    internal const string ClusterName = "zbo";

    /// <summary>This side's certificate, with its private key, for mutual TLS.</summary>
    public X509Certificate2? Certificate { get; init; }

    /// <summary>The authority that must have signed the other side's certificate: a root, or an intermediate. Use one made for this purpose alone.</summary>
    public X509Certificate2? Authority { get; init; }

    /// <summary>The certificates between either side's and the authority. They are links, and are not trusted on their own.</summary>
    public IReadOnlyList<X509Certificate2> Intermediates { get; init; } = [];

    /// <summary>Allows plain traffic beyond loopback. Anyone who can reach the port can then read points and send values.</summary>
    public bool IsNetworkTrusted { get; init; }

    /// <summary>How long a worker waits for a solver that is not there. By default an hour.</summary>
    public TimeSpan Patience { get; init; } = TimeSpan.FromHours(1);

    /// <summary>Told when workers join, leave or are refused, and when a worker waits.</summary>
    public Action<string>? Log { get; init; }

    /// <summary>Finds a host's addresses. Tests stand in for the name service.</summary>
    internal Func<string, IPAddress[]> Addresses { get; init; } = Dns.GetHostAddresses;

    /// <summary>The endpoint, once the settings have been found safe.</summary>
    internal IPEndPoint Resolve() => TryResolve() ?? throw new ArgumentException($"The host of '{Address}' is not known.");

    /// <summary>The same, or null while the host's name is not known.</summary>
    internal IPEndPoint? TryResolve()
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
        return host is null ? null
            : IPAddress.IsLoopback(host) || Certificate is not null || IsNetworkTrusted ? new IPEndPoint(host, port)
            : throw new ArgumentException($"{Address} is not a loopback address, so it needs mutual TLS, or the setting that the network is trusted.");
    }

    private IPAddress? Lookup(string host)
    {
        try
        {
            return IPAddress.TryParse(host, out var address) ? address : Addresses(host).OrderBy(found => found.AddressFamily).FirstOrDefault();
        }
        catch (SocketException)
        {
            return null;
        }
    }
}
