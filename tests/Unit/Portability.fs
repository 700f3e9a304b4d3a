/// The same seed gives the same directions, and the same run, whatever vector instructions the runtime may use.
module Unit.Portability

open System
open System.Runtime.InteropServices
open System.Runtime.Intrinsics
open Expecto
open Zbo.Core

let private hashOf (values: float[]) =
    Convert.ToHexString(Security.Cryptography.SHA256.HashData(MemoryMarshal.AsBytes(ReadOnlySpan values)), 0, 8)

let private directions () =
    hashOf (Array.collect (fun size -> Gaussian.direction size (Key.ofSeed size)) [| 1; 7; 16; 33; 10_000 |])

let private run () =
    let cost (x: float[]) (y: float[]) =
        Vec.dot x x + Vec.dot x y + Vec.dot y y + y[0]
    let settings =
        { Penalty.defaults with Penalty = 100.0; RadiusX = 1e-5; RadiusY = 1e-5 }
        |> Penalty.outerStep 0.1
        |> Penalty.innerStep 0.01
        |> Penalty.innerIterations 64
        |> Penalty.batchSize 100
    let method =
        Penalty.create settings (Problem.from (Array.create 37 1.0) (Array.create 37 1.0)) (Key.ofSeed 1)
    hashOf (Solve.run 5000L (Costs.exact cost cost) method).X

/// What a child process prints: the widths that it has, and its hashes.
let print () =
    printf $"{Vector128.IsHardwareAccelerated} {Vector256.IsHardwareAccelerated}|{directions ()} {run ()}"

let tests =
    testList "portability" [
        for name, value in
            [
                "DOTNET_EnableHWIntrinsic", "0"
                "DOTNET_EnableAVX2", "0"
                "DOTNET_EnableAVX512", "0"
                "DOTNET_PreferredVectorBitWidth", "512"
            ] do
            test $"the numbers are the same with {name}={value}" {
                use child =
                    new Tool.Running(
                        AppContext.BaseDirectory,
                        [ name, value ],
                        [ "dotnet"; IO.Path.Combine(AppContext.BaseDirectory, "Unit.dll"); "--print-hashes" ]
                    )
                let parts = child.Finish().Output.Split '|'
                Expect.equal parts[1] $"{directions ()} {run ()}" "the hashes"
                if name.EndsWith "Intrinsic" then
                    Expect.equal parts[0] "False False" "vectors are off"
                if name.EndsWith "AVX2" then
                    Expect.stringEnds parts[0] "False" "wide vectors are off"
            }
        test "an entry of a direction does not depend on its length" {
            let long = Gaussian.direction 100 (Key.ofSeed 1)
            for size in 1..40 do
                Expect.equal (Gaussian.direction size (Key.ofSeed 1)) long[.. size - 1] $"size {size}"
        }
    ]
