// Writes version-9.gwf with frameCPP 3: the `counts` of make.py in each compression that it has, and once more
// with the second quarter marked invalid.
//   g++ version-9.cc -lframecpp -lframecppcmn -lframecpp{3,4,6,7,8,9} -lldastoolsal && ./a.out
#include <fstream>
#include <vector>

#include <boost/make_shared.hpp>
#include <framecpp/Common/FrameBuffer.hh>
#include <framecpp/Dimension.hh>
#include <framecpp/FrProcData.hh>
#include <framecpp/FrVect.hh>
#include <framecpp/FrameCPP.hh>
#include <framecpp/FrameH.hh>
#include <framecpp/GPSTime.hh>
#include <framecpp/OFrameStream.hh>

using namespace FrameCPP;

int main() {
    Initialize();
    std::vector<INT_4S> counts;
    for (int i = 0; i < 96; i++)
        counts.push_back(i < 40 ? i * i % 23 - 11 : i < 72 ? 5 : i * 40503 % 65536 - 32768);
    auto frame = boost::make_shared<FrameH>("test", 0, 0, GPSTime(1400000000, 0), 1.0);
    const int schemes[] = {0x8001, 0x8002, 0x8004, 0x8002};
    for (int k = 0; k < 4; k++) {
        std::string name = k < 3 ? "X1:c" + std::to_string(k) : "X1:marked";
        Dimension axis(96, 1.0 / 96, "s", 0.0);
        auto vector = boost::make_shared<FrVect>(name, 1, &axis, counts.data(), "");
        const CHAR_U marks[] = {0, 1, 0, 0};
        if (k == 3) vector->SetDataValid(marks, 4);
        vector->Compress(FrVect::compression_scheme_type(schemes[k]), 6);
        auto channel = boost::make_shared<FrProcData>(name, "", 1, 0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0);
        channel->RefData().append(vector);
        frame->RefProcData().append(channel);
    }
    auto* file = new Common::FrameBuffer<std::filebuf>(std::ios::out);
    file->open("version-9.gwf", std::ios::out | std::ios::binary);
    OFrameStream stream(file);
    stream.WriteFrame(frame);
    stream.Close();
    file->close();
}
